"""The engine's front door: check the arguments and choose the parts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import ArrayLike

from .._checks import check_integer, check_option, check_real, check_verbose, real_array
from ._auto import Auto
from ._block import Block
from ._checking import Certificate, Estimate, GapRule, Polish, Restart
from ._driver import drive
from ._iterate import Iterate
from ._paper import Paper
from ._result import Progress, Result, State, Status
from ._sites import Site, ThreadSite
from ._stage import Stage
from ._start import as_floats
from .cluster._site import ClusterSite
from .programs._feasibility import confirm, is_in_doubt


def solve(
    blocks: Sequence[Block],
    b: ArrayLike,
    *,
    solver: str | Auto | Paper = "auto",
    tol: float = 1e-6,
    max_iter: int = 10_000,
    certificate: Certificate | None = None,
    estimate: Estimate | None = None,
    polish: Polish | None = None,
    restart: Restart | Sequence[Restart] | None = None,
    warm_start: Result | State | None = None,
    callback: Callable[[Iterate], object] | None = None,
    verbose: int = 0,
    n_jobs: int | None = None,
    client: Any = None,
) -> Result:
    """Solve a separable convex problem with a linear constraint.

    .. math::
        \\min \\sum_i f_i(x_i) + g_i(x_i) \\quad \\text{subject to} \\quad
        \\sum_i A_i(x_i) = b, \\quad x_i \\in X_i

    Parameters
    ----------
    blocks : sequence of Block
        The variables, with their functions and operators.
    b : array-like
        The right-hand side, a vector or a matrix. It may be zero.
    solver : {"auto", "paper"}, Auto or Paper, default="auto"
        The fast path or the printed algorithm, by name or with settings.
    tol : float, default=1e-6
        ``"auto"`` stops when the relative duality gap is at most ``tol`` or, without a
        certificate, when the relative errors in both optimality conditions are, with
        each row and each variable on its own scale.
    max_iter : int, default=10_000
        The most iterations.
    certificate : callable, optional
        Takes the :class:`Iterate` and returns :class:`Bounds` on the optimum. It
        is called at *checks*, which are spaced by the gap's observed decay.
    estimate : callable, optional
        Takes the :class:`Iterate` at each check and guesses the relative gap, so that
        a costly ``certificate`` is called only when it may pass. Zero asks for a proof.
    polish : callable, optional
        Takes the :class:`Iterate` just before the ``certificate``, which finds the
        better point that this returns in ``iterate.polished``.
    restart : callable or sequence of callables, optional
        Each takes the :class:`Iterate` after a check that failed. The run goes on with
        the first :class:`Stage` returned, such as a larger working set. Bounds must
        always be those of the whole problem.
    warm_start : Result or State, optional
        Where to start. It is not modified.
    callback : callable, optional
        Takes the :class:`Iterate` after each iteration; a true value stops the run.
    verbose : int, default=0
        1 prints progress twice a second, 2 at every iteration.
    n_jobs : int, optional
        The number of threads that update blocks; -1 is one per core. BLAS shares its
        threads among them.
    client : distributed.Client, optional
        Keep each block on a worker of this Dask cluster.

    Returns
    -------
    Result
        The solution. No warning is given if the run falls short: read ``converged``
        or ``status``.

    Raises
    ------
    WorkerLostError
        If a Dask worker dies. Its ``state`` resumes the run.

    Examples
    --------
    >>> from sklearn_ladmpsap.functions import L1Norm, Nonnegative
    >>> blocks = [
    ...     Block(L1Norm(), [[1.0], [1.0]]),
    ...     Block(L1Norm(), [[1.0, 0.0], [0.0, 1.0]], within=Nonnegative()),
    ... ]
    >>> result = solve(blocks, [1.0, 3.0], tol=1e-8)
    >>> print(result.status, round(result.objective, 6))
    converged 3.0
    """
    blocks = [blocks] if isinstance(blocks, Block) else list(blocks)
    if not blocks or not all(isinstance(block, Block) for block in blocks):
        raise ValueError("blocks must be a non-empty list of Block objects.")
    if not isinstance(solver, Auto | Paper):
        check_option("solver", solver, ("auto", "paper"))
        solver = Auto() if solver == "auto" else Paper()
    check_real("tol", tol)
    check_integer("max_iter", max_iter)
    check_verbose(verbose)
    restarts = [restart] if callable(restart) else list(restart or ())
    extras = [("estimate", estimate), ("polish", polish)]
    extras += [("restart", hook) for hook in restarts]
    for name, hook in ("certificate", certificate), ("callback", callback), *extras:
        if hook is not None and not callable(hook):
            raise TypeError(f"{name} must be a function of the iterate, or None.")
    if certificate is None and any(hook for _, hook in extras):
        raise ValueError("estimate, polish and restart need a certificate; give one.")
    start = warm_start.state if isinstance(warm_start, Result) else warm_start
    if not isinstance(start, State | None):
        raise TypeError("warm_start must be a Result, a State or None.")
    # Single precision is kept only for a caller that starts in it.
    single = getattr(start and start.multiplier, "dtype", None) == np.float32
    b = np.atleast_1d(
        as_floats("b", np.asanyarray(b)) if single else real_array("b", b)
    )
    # Overflow is reported through the status.
    with closing(_site(len(blocks), n_jobs, client)) as site, np.errstate(all="ignore"):
        run = partial(drive, site=site, tol=tol, max_iter=max_iter)
        result = run(
            Stage(blocks, b, solver, start or State()),
            gap_rule=None
            if certificate is None
            else GapRule(tol, certificate, estimate, polish, restarts),
            callback=callback,
            progress=Progress(int(verbose)),
        )
        if (
            certificate is None
            and isinstance(solver, Auto)
            and is_in_doubt(result, blocks, b)
        ):
            plain = partial(run, gap_rule=None, callback=None)
            result = confirm(
                result,
                blocks,
                lambda new: plain(Stage(new, b), progress=Progress(int(verbose))),
            )
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return replace(result, state=State())  # The drift would spoil a warm start.
    return result


def _site(n_blocks: int, n_jobs: int | None, client: Any) -> Site:
    if n_jobs is None and client is None:
        return Site()
    if client is not None:
        if n_jobs not in (None, 1):
            raise ValueError("Give n_jobs or client, not both.")
        return ClusterSite(client)
    if not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a nonzero integer; got {n_jobs!r}.")
    n_threads = min(effective_n_jobs(n_jobs), n_blocks)
    return ThreadSite(n_threads) if n_threads > 1 else Site()
