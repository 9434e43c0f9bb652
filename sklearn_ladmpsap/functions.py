"""Convex functions and sets, the :math:`f_i`, :math:`g_i` and :math:`X_i` of a block.

A function is any object with the two methods of :class:`Function`. A set is its
indicator function, whose ``prox`` is the projection.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ._checks import check_real, real_array
from ._linalg.proxes import logistic_prox, shrinkage, soft_threshold
from ._linalg.svd import eigh, singular_values, thresholded_svd
from .operators import Identity, LeftProduct

__all__ = [
    "Box",
    "Function",
    "GroupNorm",
    "L1Norm",
    "L21Norm",
    "Linear",
    "LogisticLoss",
    "Nonnegative",
    "NuclearNorm",
    "PinballLoss",
    "PositiveSemidefinite",
    "Smooth",
    "SquaredNorm",
    "Zero",
]


#: The value of a block: an array, or a type of your own with ``-`` and ``*``.
Point: TypeAlias = Any


class Function(Protocol):
    """What the engine asks of a convex function. No method may modify ``x``.

    To verify a status, ``prox`` is also tried with very short and very long steps.
    """

    def value(self, x: Point) -> float:
        """Return :math:`f(x)`."""

    def prox(self, x: Point, step: float) -> Point:
        """Return the :math:`u` that minimises :math:`f(u) + \\|u - x\\|^2 / (2 t)`."""


class Smooth(Protocol):
    """What the engine asks of a block's ``smooth`` term."""

    @property
    def lipschitz(self) -> float:
        """A Lipschitz constant of the gradient."""

    def value(self, x: Point) -> float:
        """Return :math:`g(x)`."""

    def gradient(self, x: Point) -> Point:
        """Return :math:`\\nabla g(x)`."""


class Zero:
    """The function :math:`f(x) = 0`, for a free block.

    Examples
    --------
    >>> Zero().value([1.0, 2.0])
    0.0
    """

    _entrywise = True

    def value(self, x: np.ndarray) -> float:
        """Return 0."""
        return 0.0

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Return ``x``."""
        return x


class Linear:
    """The cost :math:`\\sum_j c_j x_j`.

    It serves as a block's ``function`` or as its ``smooth`` term.

    Parameters
    ----------
    cost : float or array-like
        The cost :math:`c`, of either sign, for all entries or for each.

    Examples
    --------
    >>> import numpy as np
    >>> Linear([2.0, -1.0]).value(np.array([3.0, 4.0]))
    2.0
    """

    _entrywise = True
    #: The gradient is constant.
    lipschitz = 0.0

    def __init__(self, cost: ArrayLike) -> None:
        self.cost = real_array("cost", cost)

    def value(self, x: np.ndarray) -> float:
        """Return the total cost."""
        return float(np.sum(self.cost * _real(x)))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the cost of each entry."""
        return self.cost + np.zeros_like(_real(x))

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Move ``x`` against the cost."""
        return _real(x) - step * self.cost


class L1Norm:
    """The norm :math:`\\sum_j w_j |x_j|`.

    Parameters
    ----------
    weight : float or array-like, default=1.0
        The weight :math:`w \\ge 0`, for all entries or for each.

    Examples
    --------
    >>> import numpy as np
    >>> L1Norm().prox(np.array([3.0, -0.5]), 1.0)
    array([2., 0.])
    """

    _entrywise = True

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = _weights(weight)

    def value(self, x: np.ndarray) -> float:
        """Return the weighted sum of magnitudes."""
        return float(np.sum(self.weight * np.abs(_real(x))))

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Move each entry towards zero by ``step * weight``."""
        return soft_threshold(_real(x), step * self.weight)


class PinballLoss:
    """The loss :math:`\\sum_j w_j \\max(\\tau r_j, (\\tau - 1) r_j)` of residuals.

    With :math:`r` the targets minus the predictions, its minimiser predicts the
    quantile :math:`\\tau`.

    Parameters
    ----------
    quantile : float, default=0.5
        :math:`\\tau`, from 0 to 1. With 1 it is the hinge :math:`\\max(r, 0)`.
    weight : float or array-like, default=1.0
        The weight :math:`w \\ge 0`, for all entries or for each.

    Examples
    --------
    >>> import numpy as np
    >>> PinballLoss(0.75).value(np.array([4.0, -4.0]))
    4.0
    """

    _entrywise = True

    def __init__(self, quantile: float = 0.5, weight: ArrayLike = 1.0) -> None:
        check_real("quantile", quantile, high=1)
        self.quantile, self.weight = quantile, _weights(weight)

    def value(self, x: np.ndarray) -> float:
        """Return the weighted sum of the losses."""
        return float(np.sum(self.weight * x * (self.quantile - (_real(x) < 0))))

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Move each entry towards zero, by the slope on its side."""
        length = step * self.weight
        return x - _real(x).clip(length * (self.quantile - 1), length * self.quantile)


class L21Norm:
    """The sum of the norms of the rows, :math:`w \\sum_i \\|X_{i,:}\\|_2`.

    Parameters
    ----------
    weight : float, default=1.0
        The weight :math:`w \\ge 0`.
    axis : int, default=-1
        The axis along which a norm is taken; 0 sums the norms of the columns.

    Examples
    --------
    >>> import numpy as np
    >>> L21Norm().value(np.array([[3.0, 4.0], [0.0, 1.0]]))
    6.0
    """

    def __init__(self, weight: float = 1.0, *, axis: int = -1) -> None:
        check_real("weight", weight)
        self.weight, self.axis = weight, axis

    def value(self, x: np.ndarray) -> float:
        """Return the weighted sum of the norms."""
        return float(self.weight * np.linalg.norm(_real(x), axis=self.axis).sum())

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Shorten each row by ``step * weight``."""
        return x * shrinkage(self._group_lengths(x), step * self.weight)

    def _group_lengths(self, x: np.ndarray) -> np.ndarray:
        return np.linalg.norm(_real(x), axis=self.axis, keepdims=True)


class GroupNorm:
    """The sum of the norms of disjoint groups, :math:`\\sum_g w_g \\|x_g\\|_2`.

    Parameters
    ----------
    groups : sequence of sequences of int
        Each group's positions along the first axis. Positions in no group are free.
        For groups that overlap, copy the entries with a
        :class:`~sklearn_ladmpsap.operators.Selection`.
    weight : float or array-like, default=1.0
        The weight :math:`w_g \\ge 0`, for all groups or for each.

    Examples
    --------
    >>> import numpy as np
    >>> GroupNorm([[0, 1], [2]]).prox(np.array([6.0, 8.0, 1.0]), 5.0)
    array([3., 4., 0.])
    """

    def __init__(self, groups: Sequence[ArrayLike], weight: ArrayLike = 1.0) -> None:
        members = [np.asarray(group) for group in groups]
        if not members or any(m.ndim != 1 or m.dtype.kind not in "iu" for m in members):
            raise ValueError("groups must be a list of non-empty lists of integers.")
        self._members = np.concatenate(members).astype(np.intp)
        self._owner = np.repeat(np.arange(len(members)), [m.size for m in members])
        if self._members.min() < 0 or np.bincount(self._members).max() > 1:
            raise ValueError(
                "groups must be disjoint, with positions >= 0. For groups that "
                "overlap, copy the shared entries with operators.Selection."
            )
        self.weight = _weights(weight)
        if np.shape(self.weight) not in ((), (len(members),)):
            raise ValueError(f"weight must be one number, or {len(members)} of them.")

    def value(self, x: np.ndarray) -> float:
        """Return the weighted sum of the norms."""
        return float(np.sum(self.weight * self._lengths(x)))

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Shorten each group by ``step`` times its weight."""
        lengths, factor = self._lengths(x), np.ones(len(x))
        factor[self._members] = shrinkage(lengths, step * self.weight)[self._owner]
        return (x.T * factor).T

    def _group_lengths(self, x: np.ndarray) -> np.ndarray:
        """The length of each entry's group, or 0, in a shape that broadcasts."""
        lengths = np.zeros(len(x))
        lengths[self._members] = self._lengths(x)[self._owner]
        return lengths.reshape(-1, *[1] * (x.ndim - 1))

    def _lengths(self, x: np.ndarray) -> np.ndarray:
        if (last := self._members.max()) >= len(x):
            raise ValueError(f"groups name position {last} of only {len(x)} entries.")
        squares = np.square(_real(x)[self._members]).reshape(self._members.size, -1)
        return np.sqrt(np.bincount(self._owner, squares.sum(axis=1)))


class NuclearNorm:
    """The sum of the singular values, :math:`w \\|X\\|_*`.

    Parameters
    ----------
    weight : float, default=1.0
        The weight :math:`w \\ge 0`.

    Examples
    --------
    >>> import numpy as np
    >>> NuclearNorm().prox(np.diag([3.0, 0.5]), 1.0)
    array([[2., 0.],
           [0., 0.]])
    """

    def __init__(self, weight: float = 1.0) -> None:
        check_real("weight", weight)
        self.weight = weight

    def value(self, x: np.ndarray) -> float:
        """Return the weighted sum of the singular values."""
        return float(self.weight * singular_values(_matrix(self, x)).sum())

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Lower each singular value by ``step * weight``."""
        U, s, Vt = thresholded_svd(_matrix(self, x), step * self.weight)
        return (U * s) @ Vt


class SquaredNorm:
    """Half the squared distance to a point, :math:`\\sum_j w_j (x_j - c_j)^2 / 2`.

    It serves as a block's ``function`` or as its ``smooth`` term.

    Parameters
    ----------
    weight : float or array-like, default=1.0
        The weight :math:`w \\ge 0`, for all entries or for each.
    center : float or array-like, default=0.0
        The point :math:`c`.

    Examples
    --------
    >>> import numpy as np
    >>> SquaredNorm().value(np.array([3.0, 4.0]))
    12.5
    """

    _entrywise = True

    def __init__(self, weight: ArrayLike = 1.0, *, center: ArrayLike = 0.0) -> None:
        self.weight = _weights(weight)
        self.center = real_array("center", center)

    @property
    def lipschitz(self) -> float:
        """The largest weight."""
        return float(np.max(self.weight))

    def value(self, x: np.ndarray) -> float:
        """Return half the weighted sum of squares."""
        return float(np.sum(self.weight * (_real(x) - self.center) ** 2) / 2)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return ``weight * (x - center)``."""
        return self.weight * (_real(x) - self.center)

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Move ``x`` towards the center."""
        return (_real(x) + step * self.weight * self.center) / (1 + step * self.weight)


class LogisticLoss:
    """The loss :math:`\\sum_i w_i \\log(1 + \\exp(-y_i (X x)_i))`.

    Without ``X`` the block holds the scores themselves, and the loss has a ``prox``.
    With ``X`` it serves as a block's ``smooth`` term.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        The labels, -1 or 1.
    X : array-like or sparse matrix of shape (n_samples, n_features), optional
        The samples.
    weight : float or array-like, optional
        The weight :math:`w \\ge 0`; by default ``1 / n_samples``, for the mean.

    Examples
    --------
    >>> import numpy as np
    >>> round(LogisticLoss([1, -1]).value(np.zeros(2)), 4)
    0.6931
    """

    _entrywise = True

    def __init__(
        self, y: ArrayLike, X: Any = None, *, weight: ArrayLike | None = None
    ) -> None:
        self.y = real_array("y", y)
        if (np.abs(self.y) != 1).any():
            raise ValueError("y must hold -1 and 1 only; for 0 and 1 pass 2 * y - 1.")
        if X is not None and np.shape(X)[:1] != self.y.shape:
            raise ValueError(f"X must have one row per label, {self.y.size} in all.")
        self.weight = 1 / self.y.size if weight is None else _weights(weight)
        self._design = Identity() if X is None else LeftProduct(X)

    @cached_property
    def lipschitz(self) -> float:
        """A quarter of the largest weight times :math:`\\|X\\|_2^2`."""
        return float(np.max(self.weight)) * self._design.norm() ** 2 / 4

    def value(self, x: np.ndarray) -> float:
        """Return the weighted sum of the losses."""
        margin = self.y * self._design.apply(_real(x))
        return float(np.sum(self.weight * np.logaddexp(0, -margin)))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Return the gradient."""
        margin = self.y * self._design.apply(_real(x))
        return self._design.adjoint(-self.weight * self.y * expit(-margin))

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Solve each score's scalar equation by Newton's method."""
        if not isinstance(self._design, Identity):
            raise TypeError(
                "LogisticLoss with X has no prox; pass it as Block(..., smooth=...)."
            )
        return logistic_prox(_real(x), (self.y + 1) / 2, step * self.weight)


class Box:
    """The set :math:`\\{x : l \\le x \\le u\\}`.

    Parameters
    ----------
    lower, upper : float or array-like
        The bounds, which may be infinite.

    Examples
    --------
    >>> import numpy as np
    >>> Box(0, 1).prox(np.array([-1.0, 0.5, 2.0]), 1.0)
    array([0. , 0.5, 1. ])
    """

    _entrywise = True

    def __init__(
        self, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> None:
        self.lower = real_array("lower", lower, allow_infinite=True)
        self.upper = real_array("upper", upper, allow_infinite=True)
        unreachable = np.isposinf(self.lower) | np.isneginf(self.upper)
        if (unreachable | (self.lower > self.upper)).any():
            raise ValueError("The box is empty: lower must be at most upper.")

    def value(self, x: np.ndarray) -> float:
        """Return 0 inside the set and infinity outside."""
        return 0.0 if np.all((self.lower <= _real(x)) & (x <= self.upper)) else math.inf

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Clip ``x`` to the bounds."""
        return np.clip(_real(x), self.lower, self.upper)


class Nonnegative(Box):
    """The set :math:`\\{x : x \\ge 0\\}`.

    Examples
    --------
    >>> import numpy as np
    >>> Nonnegative().prox(np.array([-1.0, 2.0]), 1.0)
    array([0., 2.])
    """

    _entrywise = True

    def __init__(self) -> None:
        super().__init__(lower=0.0)


class PositiveSemidefinite:
    """The set of symmetric matrices with no negative eigenvalue.

    Examples
    --------
    >>> import numpy as np
    >>> PositiveSemidefinite().prox(np.diag([4.0, -1.0]), 1.0)
    array([[4., 0.],
           [0., 0.]])
    """

    def value(self, x: np.ndarray) -> float:
        """Return 0 inside the set, up to rounding, and infinity outside."""
        distance = np.linalg.norm(x - self.prox(x, 1.0))
        return 0.0 if distance <= 1e-12 * np.linalg.norm(x) else math.inf

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        """Drop the skew part and the negative eigenvalues."""
        if len(_matrix(self, x)) != x.shape[1]:
            raise ValueError(f"PositiveSemidefinite needs a square block: {x.shape}.")
        values, vectors = eigh((x + x.T) / 2)
        root = vectors[:, values > 0] * np.sqrt(values[values > 0])
        return root @ root.T


def _weights(weight: ArrayLike) -> Any:
    weights = real_array("weight", weight)
    if weights.min() < 0:
        raise ValueError("weight must be >= 0, or the function is not convex.")
    # A Python float keeps float32 iterates in float32.
    return weights if weights.ndim else float(weights)


def _matrix(function: Any, x: np.ndarray) -> np.ndarray:
    if x.ndim != 2:
        name = type(function).__name__
        raise ValueError(f"{name} needs a matrix block; its shape is {x.shape}.")
    return _real(x)


def _real(x: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(x):
        raise TypeError("x must be real; stack a complex array's two parts.")
    return np.asarray(x)
