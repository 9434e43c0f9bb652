"""The quantities in the paper's convergence rate."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._linalg.norms import inner
from ..operators import _as_operator
from ._block import Block
from ._iterate import Iterate


class ErgodicAverage:
    """A callback that keeps the mean of the iterates, weighted by :math:`1/\\beta_k`.

    This is the point for which the paper proves its rate. With ``solver="auto"``, which
    has no :math:`\\beta`, the weights are equal.

    Attributes
    ----------
    x : list of ndarray
        The average of each block.
    total_weight : float
        :math:`\\sum_k 1/\\beta_k`.

    Examples
    --------
    >>> from sklearn_ladmpsap.engine import Block, solve
    >>> from sklearn_ladmpsap.functions import L1Norm
    >>> average = ErgodicAverage()
    >>> blocks = [Block(L1Norm(), [[1.0, 2.0]])]
    >>> result = solve(blocks, [4.0], solver="paper", callback=average)
    >>> average.x[0].shape
    (2,)
    """

    def __init__(self) -> None:
        self.x: list[np.ndarray] = []
        self.total_weight = 0.0

    def __call__(self, iterate: Iterate) -> None:
        """Add an iterate to the average."""
        weight, x = 1 / iterate.measures.get("beta", 1.0), iterate.x
        self.total_weight += weight
        self.x = [
            mean + weight / self.total_weight * (new - mean)
            for mean, new in zip(self.x or x, x, strict=True)
        ]


def optimality_measure(
    blocks: Sequence[Block],
    b: ArrayLike,
    x: Sequence[np.ndarray],
    *,
    optimum: float,
    multiplier: ArrayLike,
    weight: float = 1.0,
) -> float:
    """Return the paper's measure of how far ``x`` is from solving the problem.

    With :math:`r = \\sum A_i(x_i) - b` it is
    :math:`f(x) - f(x^*) + \\langle \\lambda^*, r \\rangle + \\alpha \\|r\\|^2`, which
    is never negative, and zero only at a solution.

    Parameters
    ----------
    blocks : sequence of Block
        The problem's blocks.
    b : array-like
        Its right-hand side.
    x : sequence of ndarray
        The point to measure, one entry per block, inside its set.
    optimum : float
        :math:`f(x^*)`.
    multiplier : array-like
        :math:`\\lambda^*`.
    weight : float, default=1.0
        :math:`\\alpha > 0`.

    Returns
    -------
    float
        The measure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_ladmpsap.functions import L1Norm
    >>> blocks, x = [Block(L1Norm(), [[1.0, 2.0]])], [np.array([4.0, 0.0])]
    >>> optimality_measure(blocks, [4.0], x, optimum=2.0, multiplier=[-0.5])
    2.0
    """
    pairs = list(zip(blocks, x, strict=True))
    images = (_as_operator(block.operator).apply(x_i) for block, x_i in pairs)
    residual = sum(images, -np.asarray(b, dtype=float))
    excess = sum(block.value(x_i) for block, x_i in pairs) - optimum
    return excess + inner(residual, np.asarray(multiplier) + weight * residual)
