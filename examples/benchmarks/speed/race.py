"""Race solvers to one accuracy, each in a fresh process, and judge them from outside.

A problem has an `accuracy` and a method `error(solution)`. A contender is a function
of the problem and a `Trace`, to which it shows its solutions.
"""

import signal
import time
from collections.abc import Callable
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from examples.benchmarks.harness import (
    MeasurementError,
    isolated,
    options,
    report,
    timed,
)

OURS = "sklearn_ladmpsap"
CAP = 300


@dataclass
class Race:
    """A problem, who runs it, and the speed-ups wanted over sets of peers."""

    make_problem: Callable  # Takes the flag --quick.
    ours: Callable
    peers: dict[str, Callable]
    targets: dict[tuple[str, ...], float]


class Finished(Exception):  # noqa: N818
    """The contender has reached the accuracy or used up its time."""


class Trace:
    """A contender's errors against time, on a clock that stops while we judge."""

    def __init__(self, problem, cap, repeat_for):
        self.problem, self.cap, self.repeat_for = problem, cap, repeat_for
        self.times, self.errors, self.notes = [], [], {}
        self.seconds = None
        self.spent = 0.0
        self.start()

    def start(self):
        """Restart the clock, after imports and compilation."""
        self._origin = time.perf_counter()

    def __call__(self, solution, stop=True):
        """Take an iterate from a solver's callback."""
        now = time.perf_counter()
        self.spent = now - self._origin
        if self.spent >= self.cap or self._worth_judging():
            self.record(self.spent, solution)
        self._origin += time.perf_counter() - now
        if self.spent >= self.cap or (stop and self.seconds is not None):
            raise Finished

    def _worth_judging(self):
        """Judging can cost as much as a step, so it is rare while the goal is far."""
        if not self.times or self.spent > 1.1 * self.times[-1]:
            return True
        return self.seconds is None and self.errors[-1] < 5 * self.problem.accuracy

    def record(self, seconds, solution, counts=True):
        """Judge a solution, and return whether the accuracy has been reached."""
        self.times.append(seconds)
        self.errors.append(float(self.problem.error(solution)))
        self.spent = max(self.spent, seconds)
        if self.seconds is None and self.errors[-1] <= self.problem.accuracy:
            if counts:
                self.seconds = seconds
            else:
                self.notes.setdefault("seconds_without_proof", seconds)
        return self.seconds is not None

    def tighten(self, solve, tolerances, read=lambda result: result, loosest=np.inf):
        """For a solver with no callback: solve afresh at ever smaller tolerances.

        Only the run that succeeds is counted, and none whose tolerance is above
        `loosest`. `read` takes the solution from the result, off the clock.
        """
        for tol in tolerances:
            with self._alarm():
                result, seconds = timed(solve, tol, repeat_for=self.repeat_for)
            self.notes["tol"] = tol
            if self.record(seconds, read(result), counts=tol <= loosest):
                return

    @contextmanager
    def _alarm(self):
        def ring(*_):
            self.spent = self.cap
            raise Finished

        signal.signal(signal.SIGALRM, ring)
        signal.setitimer(signal.ITIMER_REAL, self.cap)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)


def run_contender(contender, problem, cap, repeat_for=0):
    trace = Trace(problem, cap, repeat_for)
    try:
        with suppress(Finished):
            contender(problem, trace)
    except ModuleNotFoundError as error:
        return {"status": "not installed", "reason": str(error)}
    reached = trace.seconds is not None
    return {
        "status": "reached" if reached else "unfinished",
        "seconds": trace.seconds if reached else trace.spent,
        "error": float(np.nanmin([np.inf, *trace.errors])),
        **trace.notes,
        "times": trace.times,
        "errors": trace.errors,
    }


def run_race(name, race, args):
    """Report each contender as it ends, then the verdicts; return the rows by name."""
    problem = race.make_problem(args.quick)
    if hasattr(problem, "optimum"):  # Found once, here, and sent to every process.
        print(f"{name}: the optimum is at least {np.min(problem.optimum):.10g}")
    peers = {k: v for k, v in race.peers.items() if not args.peers or k in args.peers}
    rows = {}
    for who, contender in {OURS: race.ours, **peers}.items():
        cap = max(args.cap, CAP) if who == OURS else args.cap
        try:
            rows[who] = isolated(
                run_contender,
                *(contender, problem, cap, 0 if args.quick else 0.5),
                threads=args.threads,
                timeout=3 * cap + 120,
            )
        except MeasurementError as error:
            rows[who] = {"status": "failed", "reason": str(error)}
        report(args, "races", race=name, contender=who, **rows[who])
    for rivals, target in race.targets.items():
        report(args, "verdicts", race=name, **verdict(rows, rivals, target))
    plot(rows, problem.accuracy, name, args.out / f"{name}_{args.threads}.png")
    return rows


def verdict(rows, rivals, target):
    """Our speed-up over the fastest rival; a lower bound if that one did not finish."""
    ran = [who for who in rivals if "seconds" in rows.get(who, {})]
    row = {"target": target}
    if absent := [who for who in rivals if who not in ran]:
        row["not_run"] = ", ".join(absent)
    if not ran or rows[OURS]["status"] != "reached":
        return {**row, "verdict": "no result"}
    # A rival that gave up early has no claim to be the fastest.
    finished = [who for who in ran if rows[who]["status"] == "reached"]
    fastest = min(finished or ran, key=lambda who: rows[who]["seconds"])
    ratio = rows[fastest]["seconds"] / rows[OURS]["seconds"]
    if own_stop := rows[fastest].get("seconds_to_own_stop"):
        row["speed_up_to_own_stop"] = own_stop / rows[OURS]["seconds"]
    return {
        "against": fastest,
        "speed_up" if finished else "speed_up_at_least": ratio,
        **row,
        "verdict": "met" if ratio >= target else "missed" if finished else "undecided",
    }


def plot(rows, accuracy, title, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 4), layout="constrained")
    axes = figure.subplots()
    for who, row in rows.items():
        if row.get("times"):
            errors = np.maximum(row["errors"], accuracy / 1000)
            axes.plot(
                row["times"], errors, "o-" if len(errors) < 15 else "-", label=who
            )
    axes.axhline(accuracy, color="gray", linestyle=":", label="accuracy asked")
    axes.set(xscale="log", yscale="log", title=title)
    axes.set(xlabel="seconds", ylabel="relative suboptimality or error")
    # Whole decades, so that the minor ticks need no labels.
    low, high = np.log10(axes.get_xlim())
    axes.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.legend()
    figure.savefig(path, dpi=120)


def main(description, races):
    parser = options(description, races)
    parser.add_argument("--cap", type=float, help="seconds a peer may take (300)")
    names = sorted({who for race in races.values() for who in race.peers})
    parser.add_argument("--peers", nargs="+", choices=names, help="run only these")
    args = parser.parse_args()
    args.cap = args.cap or (1 if args.quick else CAP)
    broken = []
    for name in args.cases:
        rows = run_race(name, races[name], args)
        broken += [(name, who) for who in rows if rows[who]["status"] == "failed"]
        if rows[OURS]["status"] in ("unfinished", "not installed"):
            broken.append((name, OURS))
    if broken:
        raise SystemExit(f"These did not run properly: {broken}")
