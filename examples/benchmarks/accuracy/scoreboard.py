"""Run every estimator on its defaults on real data, beside its rivals.

It prints accuracy, time and convergence, and marks each loss. With --page it also
writes the manual's scoreboard, for which the models left out of --cases must have
results from an earlier run in the same --out folder.
"""

import importlib
import json
import os
import platform
from collections import defaultdict
from pathlib import Path

import numpy as np
import sklearn
from threadpoolctl import threadpool_limits

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.harness import options, report

MODELS = (
    "report",
    "pathways",
    "groups",
    "completion",
    "proteomics",
    "latent_lrr",
    "robust_pca",
)
INTRODUCTION = """\
.. _scoreboard:

Scoreboard
==========

Every estimator **on its defaults**, on the :doc:`public data sets <data>` that suit it,
beside its rivals. Seconds are in brackets. Each row's best is bold; † marks a result of
ours that a rival beats, and *limit* one that did not converge.

``python -m examples.benchmarks.accuracy.scoreboard --page doc/scoreboard.rst``
wrote this page, with {threads} BLAS thread on a machine of {cores} cores ({machine}),
NumPy {numpy} and scikit-learn {sklearn}. The ``scores_*.py`` files beside it hold the
splits and the rivals' settings.

**These data sets took part in choosing the defaults**, so expect smaller leads on new
data.
"""


def shown(score):
    """The value at the precision at which it is printed, and so compared."""
    return float(f"{score.value:.3g}")


def merit(score):
    return shown(score) if score.higher_is_better else -shown(score)


def is_lost(score, row):
    rivals = [merit(other) for other in row if other.converged is None]
    return score.converged is not None and merit(score) < max(rivals, default=-np.inf)


def marked(score, row):
    value = f"{score.value:#.3g}".rstrip(".")
    if isinstance(score.value, int):
        value = str(score.value)
    if merit(score) == max(map(merit, row)):
        value = f"**{value}**"
    return value + "†" * is_lost(score, row) + " *limit*" * (score.converged is False)


def cell(method, parts):
    """A method's score in each part of a row. They come from one run, with one time."""
    own = [(score, row) for row in parts for score in row if score.method == method]
    if not own:
        return ""
    time = own[0][0].seconds
    seconds = f"{time:.2g}" if time < 10 else f"{time:.0f}"
    return f"{'/'.join(marked(*pair) for pair in own)} ({seconds})"


def section(title, rows):
    """A table with a row per data set and a column per method."""
    scores = [score for parts in rows.values() for row in parts for score in row]
    methods = list(dict.fromkeys(score.method for score in scores))
    lines = [["Data", *methods]]
    lines += [
        [data, *(cell(m, parts) for m in methods)] for data, parts in rows.items()
    ]
    quoted = (
        ", ".join('"' + c.replace('"', '""') + '"' for c in line) for line in lines
    )
    header, *body = quoted
    metrics = dict.fromkeys(
        f"{s.metric}; {'higher' if s.higher_is_better else 'lower'} is better."
        for s in scores
    )
    return (
        f"\n{title}\n{'-' * len(title)}\n\n{' '.join(metrics)}\n\n"
        f".. csv-table::\n   :header: {header}\n\n"
        + "".join(f"   {line}\n" for line in body)
    )


def saved(args, model):
    return args.out / f"scores_{model}{'_quick' * args.quick}.json"


def run(args, model):
    scores = []
    with threadpool_limits(args.threads):
        module = importlib.import_module(f"examples.benchmarks.accuracy.scores_{model}")
        for score in module.scores(args.quick):
            report(args, "scoreboard", **score._asdict())
            scores.append(score)
    text = json.dumps(scores, default=lambda value: value.item())
    saved(args, model).write_text(text, encoding="utf-8")


def main():
    parser = options(__doc__, MODELS)
    parser.add_argument("--page", type=Path, help="write the tables here")
    args = parser.parse_args()
    for model in args.cases:
        run(args, model)
    tasks = defaultdict(lambda: defaultdict(list))
    for model in MODELS if args.page else args.cases:
        for fields in json.loads(saved(args, model).read_text(encoding="utf-8")):
            score = Score(*fields)
            tasks[score.task][score.data].append(score)
    rows = [row for task in tasks.values() for row in task.values()]
    ours = [
        (score, row) for row in rows for score in row if score.converged is not None
    ]
    for score, row in ours:
        if is_lost(score, row):
            best = max((other for other in row if other.converged is None), key=merit)
            print(
                f"LOST {score.task}, {score.data}: {score.method} {shown(score)}, "
                f"{best.method} {shown(best)}"
            )
    if args.page:
        introduction = INTRODUCTION.format(
            threads=args.threads,
            cores=os.cpu_count(),
            machine=platform.machine(),
            numpy=np.__version__,
            sklearn=sklearn.__version__,
        )
        sections = defaultdict(lambda: defaultdict(list))
        for task, by_data in tasks.items():
            for data, row in by_data.items():
                sections[task.partition(": ")[0]][data].append(row)
        tables = "".join(section(*item) for item in sections.items())
        args.page.write_text(introduction + tables, encoding="utf-8")
    if stuck := [f"{s.method} on {s.data}" for s, _ in ours if not s.converged]:
        raise SystemExit(f"These did not converge: {stuck}")


if __name__ == "__main__":
    main()
