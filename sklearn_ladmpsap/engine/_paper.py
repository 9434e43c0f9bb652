"""The algorithms, constants and stopping rules as the paper prints them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_flag, check_option, check_real, real_array
from .._linalg.norms import norm
from ._acceleration import Relaxation
from ._block import Block
from ._iterate import AlternatingIterate, Iterate, Rule
from ._result import State, Status
from ._sites import Site
from ._start import check_functions, check_operator, start_variables
from ._steps import natural_scale
from ._variable import CopiedVariable, Coupling, Variable

# The theorems want each η strictly above its bound.
_MARGIN = 1.02
_COPY_ETA = 2 * _MARGIN


@dataclass(frozen=True, eq=False, kw_only=True)
class Paper:
    """LADMPSAP as printed, with a scalar penalty :math:`\\beta` that only grows.

    Each block takes the step :math:`1 / (T_i + \\eta_i \\beta)`. Blocks with ``within``
    make it Algorithm 2, blocks with ``smooth`` Algorithm 3, and the two combine. The
    stopping rule is the paper's, which can pass far from the optimum; a certificate is
    consulted once, at the end.

    Parameters
    ----------
    beta0 : float, optional
        :math:`\\beta_0`. By default half the ratio of the multiplier's likely
        size to that of ``b``. A warm start keeps its own :math:`\\beta`.
    rho : float, default=1.9
        :math:`\\rho_0`, the factor by which :math:`\\beta` grows when the iterates
        settle. 1 fixes the penalty, which is LADMPS.
    beta_max : float or None, default=1e10
        The bound on :math:`\\beta`. ``None`` removes it, which is sound when every
        function has bounded subgradients.
    eps1, eps2 : float, optional
        The thresholds on feasibility and stationarity; by default ``tol``. Both are
        relative to :math:`\\|b\\|`, and absolute if ``b`` is zero.
    eta : array-like of shape (n_blocks,), optional
        :math:`\\eta_i`. By default 2% above :math:`n \\|A_i\\|^2`, to which a block
        with a set adds 2.
    stop_on : {"kkt", "change"}, default="kkt"
        The second stopping test: the general one, or the largest plain change of a
        variable, as in the paper's latent LRR experiments.
    alternating : bool, default=False
        Update two blocks in turn, with :math:`\\eta_i > \\|A_i\\|^2`. This is LADMAP.

    Examples
    --------
    >>> from sklearn_ladmpsap.engine import Block, solve
    >>> from sklearn_ladmpsap.functions import L1Norm
    >>> ladmps = Paper(beta0=1.0, rho=1.0)
    >>> solve([Block(L1Norm(), [[1.0, 2.0]])], [4.0], solver=ladmps).x[0].round(4)
    array([0., 2.])
    """

    beta0: float | None = None
    rho: float = 1.9
    beta_max: float | None = 1e10
    eps1: float | None = None
    eps2: float | None = None
    eta: ArrayLike | None = None
    stop_on: str = "kkt"
    alternating: bool = False

    def __post_init__(self) -> None:
        check_real("beta0", self.beta0, strict=True, also=[None])
        check_real("rho", self.rho, 1)
        check_real("beta_max", self.beta_max, self.beta0 or 0, also=[None])
        check_real("eps1", self.eps1, also=[None])
        check_real("eps2", self.eps2, also=[None])
        check_option("stop_on", self.stop_on, ("kkt", "change"))
        check_flag("alternating", self.alternating)

    def _start(
        self,
        site: Site,
        blocks: Sequence[Block],
        b: np.ndarray,
        state: State,
        tol: float,
        gap_rule: Rule | None,
    ) -> tuple[Iterate, Rule]:
        copied = np.array([block.within is not None for block in blocks])
        if self.alternating and (len(blocks) != 2 or copied.any()):
            raise ValueError(
                "alternating=True needs exactly two blocks without sets: with more, "
                "updates in turn can diverge. Use alternating=False."
            )
        kinds = [CopiedVariable if has_copy else Variable for has_copy in copied]
        multiplier = start_variables(site, blocks, kinds, b, state)
        norms = np.array(site.map(lambda v: check_operator(v, v.operator.norm())))
        eta = self._eta(norms, copied)
        site.each(_couple, eta)
        if state.steps is not None:
            beta = 1 / (eta[0] * state.steps[0])
        elif self.beta0:
            beta = self.beta0
        else:
            site.map(check_functions)
            beta = 0.5 / natural_scale(site, b)
        # Algorithm 3 divides each error by the operator's norm, the others by √η.
        if any(block.smooth is not None for block in blocks):
            units = [
                (math.hypot(a, c), 1.0) for a, c in zip(norms, copied, strict=True)
            ]
        else:
            units = [(math.sqrt(value), math.sqrt(_COPY_ETA)) for value in eta]
        rules = _PrintedRules(self, beta, eta, units, norm(b) or 1.0, tol)
        kind = AlternatingIterate if self.alternating else Iterate
        return kind(site, b, multiplier, rules, Relaxation(1.0)), rules

    def _eta(self, norms: np.ndarray, copied: np.ndarray) -> np.ndarray:
        n = 1 if self.alternating else len(norms)
        if self.eta is None:
            return _MARGIN * (n * norms**2 + 2 * copied)
        eta = real_array("eta", self.eta)
        if eta.shape != norms.shape or eta.min() <= 0:
            raise ValueError("eta must hold one positive number per block.")
        return eta


def _couple(variable: Variable, eta: float) -> None:
    if isinstance(variable, CopiedVariable):
        variable.coupling = Coupling(step=eta / _COPY_ETA, penalty=1 / eta, share=0.0)


def _errors(variable: Variable) -> tuple[list[float], float]:
    """Return ``‖Δ∇g - τ Δx‖`` for the variable and any copy, and their distance."""
    error = (variable.x - variable.last_x) / variable.step
    if variable.block.smooth is not None:
        error = error - (variable.gradient - variable.last_gradient)
    if not isinstance(variable, CopiedVariable):
        return [norm(error)], 0.0
    of_copy = norm(variable.y - variable.last_y) / variable.copy_step
    return [norm(error), of_copy], norm(variable.x - variable.y)


class _PrintedRules:
    """The stopping rule and the update of β, which share their measure."""

    tight = False

    def __init__(
        self,
        solver: Paper,
        beta: float,
        eta: np.ndarray,
        units: list[tuple[float, float]],
        scale: float,
        tol: float,
    ) -> None:
        self._solver, self._eta, self._units, self._scale = solver, eta, units, scale
        self._eps1 = tol if solver.eps1 is None else solver.eps1
        self._eps2 = tol if solver.eps2 is None else solver.eps2
        self._set(beta)

    def status(self, iterate: Iterate) -> Status | None:
        errors, violations = zip(*iterate._site.map(_errors), strict=True)
        feasibility = (
            math.hypot(iterate.measures["residual"], *violations) / self._scale
        )
        stationarity = max(
            error / unit / self._scale
            for pair in zip(errors, self._units, strict=True)
            for error, unit in zip(*pair, strict=False)
        )
        self._settled = stationarity < self._eps2
        if self._solver.stop_on == "change":
            stationarity = iterate.changes.max() / self._scale
        iterate.measures.update(
            feasibility=feasibility, stationarity=stationarity, beta=self._beta
        )
        passes = feasibility < self._eps1 and stationarity < self._eps2
        return Status.CONVERGED if passes else None

    def update(self, iterate: Iterate) -> bool:
        beta = self._beta
        if self._settled:
            self._set(beta * self._solver.rho)
        return self._beta != beta

    def _set(self, beta: float) -> None:
        self._beta = beta = float(min(beta, self._solver.beta_max or math.inf))
        self.steps = 1 / (self._eta * beta)
        self.penalty = lambda r: beta * r
