"""Linear maps, the :math:`A_i` of a block.

An operator is any object with the three methods of :class:`Operator`. An array, a
sparse matrix or a SciPy ``LinearOperator`` stands for its :class:`LeftProduct`.
"""

from __future__ import annotations

import math
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ._checks import check_integer, check_methods, real_array
from ._linalg.norms import (
    has_sparse_gram,
    row_gram,
    scale_columns,
    spectral_norm,
    squared_row_norms,
)

__all__ = [
    "Gradient",
    "Identity",
    "LeftProduct",
    "Operator",
    "RightProduct",
    "Scaling",
    "Selection",
]


class Operator(Protocol):
    """What the engine asks of a linear map. No method may modify its argument."""

    def apply(self, x: Any) -> np.ndarray:
        """Return :math:`A(x)`, in the shape of ``b``."""

    def adjoint(self, y: np.ndarray) -> Any:
        """Return :math:`A^T(y)`, in the shape of the block."""

    def norm(self) -> float:
        """Return the largest singular value, or an upper bound on it."""


class _Gram(NamedTuple):
    """``A W Aᵀ`` as the map ``Y ↦ diagonal * Y + left @ Y + Y @ right + flat @ Y``.

    W holds a weight per entry of the block. A 1-D ``left`` or ``right`` is a diagonal.
    ``flat`` is sparse and acts on Y flattened, as does ``root @ root.T``, which is left
    unformed where ``root`` has few columns.
    """

    diagonal: np.ndarray | float = 0.0
    left: np.ndarray | None = None
    right: np.ndarray | None = None
    flat: sparse.sparray | None = None
    root: np.ndarray | sparse.sparray | None = None
    exact: bool = True


_Weights = np.ndarray | float
# Below this many rows a dense Gram matrix is the fastest.
_SMALL_SIDE = 300
# With at most this share of columns to rows, the columns' Gram matrix is the cheaper.
_TALL = 0.75


class Scaling:
    """Multiply by a number, or entry by entry by an array: :math:`x \\mapsto c x`.

    Parameters
    ----------
    factor : float or array-like
        The factor :math:`c`; an array must broadcast to the shape of ``b``.

    Examples
    --------
    >>> import numpy as np
    >>> Scaling(-2.0).apply(np.array([1.0, 3.0]))
    array([-2., -6.])
    """

    def __init__(self, factor: ArrayLike) -> None:
        self.factor = real_array("factor", factor)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return ``factor * x``."""
        return self.factor * x

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Return ``factor * y``."""
        return self.apply(y)

    def norm(self) -> float:
        """Return the largest factor in magnitude."""
        return float(np.abs(self.factor).max())

    def _gram(self, max_side: int, weights: _Weights, max_root: int) -> _Gram:
        return _Gram(weights * self.factor**2)


class Identity(Scaling):
    """The map :math:`x \\mapsto x`, for a block in the shape of ``b``.

    Examples
    --------
    >>> Identity().norm()
    1.0
    """

    def __init__(self) -> None:
        super().__init__(1.0)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return ``x``."""
        return x


class LeftProduct:
    """Multiply a vector or a matrix from the left: :math:`X \\mapsto P X`.

    Parameters
    ----------
    matrix : array-like, sparse matrix or LinearOperator
        The matrix :math:`P`.

    Examples
    --------
    >>> import numpy as np
    >>> LeftProduct([[3.0, 4.0]]).apply(np.eye(2))
    array([[3., 4.]])
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = _real_matrix(matrix)
        self._transposed = self.matrix.T

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle would store the transposed view as a second matrix.
        return type(self), (self.matrix,)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return ``matrix @ x``."""
        return self.matrix @ x

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Return ``matrix.T @ y``."""
        return self._transposed @ y

    def norm(self) -> float:
        """Return the largest singular value of the matrix."""
        return spectral_norm(self.matrix)

    def _gram(self, max_side: int, weights: _Weights, max_root: int) -> _Gram:
        root, side = self.matrix, self.matrix.shape[0]
        if np.ndim(weights):
            root = scale_columns(root, np.sqrt(weights).ravel())
        if max_root and side >= _SMALL_SIDE and not isinstance(root, LinearOperator):
            if root.shape[1] < _TALL * side and root.size <= max_root:
                return _Gram(root=root)
            if has_sparse_gram(root):
                return _Gram(flat=sparse.csr_array(root @ root.T))
        if side <= max_side:
            return _Gram(left=row_gram(root))
        return _Gram(left=squared_row_norms(root), exact=False)


class RightProduct:
    """Multiply a matrix from the right: :math:`X \\mapsto X Q`.

    Parameters
    ----------
    matrix : array-like, sparse matrix or LinearOperator
        The matrix :math:`Q`.

    Examples
    --------
    >>> import numpy as np
    >>> RightProduct([[3.0], [4.0]]).apply(np.ones((1, 2)))
    array([[7.]])
    """

    def __init__(self, matrix: Any) -> None:
        self._mirror = LeftProduct(_real_matrix(matrix).T)

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return ``x @ matrix``."""
        return self._mirror.apply(x.T).T

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Return ``y @ matrix.T``."""
        return self._mirror.adjoint(y.T).T

    def norm(self) -> float:
        """Return the largest singular value of the matrix."""
        return self._mirror.norm()

    def _gram(self, max_side: int, weights: _Weights, max_root: int) -> _Gram:
        gram = self._mirror._gram(max_side, 1.0, 0)
        return _Gram(right=gram.left, exact=gram.exact)


class Selection:
    """Read chosen entries into a vector: :math:`x \\mapsto x[\\text{index}]`.

    Parameters
    ----------
    index : array-like of bool, array-like of int, or tuple of array-like of int
        A mask, positions in a vector, or one array of positions per axis. Positions
        may repeat.
    shape : int or tuple of int, optional
        The shape of the block. A mask gives its own.

    Examples
    --------
    >>> import numpy as np
    >>> Selection([2, 0, 2], shape=3).adjoint(np.ones(3))
    array([1., 0., 2.])
    """

    def __init__(self, index: Any, shape: int | tuple[int, ...] | None = None) -> None:
        if not isinstance(index, tuple) and np.asarray(index).dtype == bool:
            index, shape = np.nonzero(index), np.shape(index)
        if shape is None:
            raise ValueError("Selection needs shape= unless index is a boolean mask.")
        self.shape = tuple(np.atleast_1d(shape).tolist())
        axes = index if isinstance(index, tuple) else (index,)
        try:
            self._flat = np.ravel_multi_index(axes, self.shape).ravel()
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"index must hold integer positions within shape {self.shape}, one "
                f"array per axis: {error}."
            ) from error

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return the chosen entries."""
        return x.take(self._flat)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Add ``y`` to the chosen entries of an array of zeros."""
        return np.bincount(self._flat, y, math.prod(self.shape)).reshape(self.shape)

    def norm(self) -> float:
        """Return the root of the most times that one entry is read."""
        return float(np.sqrt(np.bincount(self._flat).max(initial=0)))

    def _gram(self, max_side: int, weights: _Weights, max_root: int) -> _Gram:
        entries = np.broadcast_to(weights, self.shape).take(self._flat)
        reads = np.bincount(self._flat)[self._flat]
        if reads.max(initial=1) == 1:
            return _Gram(entries)
        root = sparse.csr_array((np.sqrt(entries), (np.arange(reads.size), self._flat)))
        if has_sparse_gram(root) or reads.size <= max_side:
            return _Gram(flat=root @ root.T)
        return _Gram(reads * entries, exact=False)


class Gradient:
    """The forward differences of an image or a signal, along each of its axes.

    Entry ``k`` of the result holds those along axis ``k``, with zeros at the far edge.
    So ``L1Norm`` of it is the anisotropic total variation, and ``L21Norm(axis=0)`` the
    isotropic one.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the block. That of ``b`` is ``(len(shape), *shape)``.

    Examples
    --------
    >>> import numpy as np
    >>> Gradient((2, 2)).apply(np.array([[1.0, 3.0], [6.0, 6.0]])).tolist()
    [[[5.0, 3.0], [0.0, 0.0]], [[2.0, 0.0], [0.0, 0.0]]]
    """

    def __init__(self, shape: int | tuple[int, ...]) -> None:
        self.shape = tuple(np.atleast_1d(shape).tolist())
        for side in self.shape or [None]:
            check_integer("Each entry of shape", side)
        along = []
        for axis, side in enumerate(self.shape):
            factors = [sparse.eye(each) for each in self.shape]
            ends = np.arange(side) < side - 1
            factors[axis] = sparse.eye(side, k=1) - sparse.diags(1.0 * ends)
            along.append(reduce(partial(sparse.kron, format="csr"), factors))
        self._matrix = sparse.csr_array(sparse.vstack(along))

    def apply(self, x: np.ndarray) -> np.ndarray:
        """Return the differences."""
        if x.shape != self.shape:
            raise ValueError(f"Gradient is for shape {self.shape}, not {x.shape}")
        return (self._matrix @ x.ravel()).reshape(-1, *self.shape)

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        """Return minus the divergence."""
        return (self._matrix.T @ y.ravel()).reshape(self.shape)

    def norm(self) -> float:
        """Return the root of the largest eigenvalue of the grid's Laplacian."""
        return math.sqrt(sum(2 + 2 * math.cos(math.pi / side) for side in self.shape))

    def _gram(self, max_side: int, weights: _Weights, max_root: int) -> _Gram:
        sizes = np.sqrt(np.broadcast_to(weights, self.shape)).ravel()
        return _Gram(root=scale_columns(self._matrix, sizes))


def _is_diagonal(operator: Any) -> bool:
    """Say whether an operator or a matrix only scales each entry, and none by zero."""
    if isinstance(operator, Scaling):
        return bool(operator.factor.all())
    matrix = operator.matrix if isinstance(operator, LeftProduct) else operator
    if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix)):
        return False
    side = np.count_nonzero(matrix.diagonal())
    return matrix.shape == (side, side) and bool((matrix != 0).sum() == side)


def _as_operator(operator: Any) -> Operator:
    """Wrap a matrix in its left product; check anything else for the three methods."""
    if isinstance(operator, LinearOperator) or not hasattr(operator, "adjoint"):
        if hasattr(operator, "shape") or isinstance(operator, list | tuple):
            return LeftProduct(operator)
    check_methods("operator", operator, ("apply", "adjoint", "norm"))
    return operator


def _real_matrix(matrix: Any) -> Any:
    name = "The operator's matrix"
    if sparse.issparse(matrix):
        matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
        if matrix.nnz:
            real_array(name, matrix.data)
        matrix = matrix.astype(float, copy=False)
    elif not isinstance(matrix, LinearOperator):
        matrix = real_array(name, matrix)
    elif matrix.dtype.kind == "c":
        raise ValueError(f"{name} must be real; its dtype is {matrix.dtype}.")
    if len(matrix.shape) != 2 or 0 in matrix.shape:
        raise ValueError(
            f"{name} must have rows and columns; its shape is {matrix.shape}."
        )
    return matrix
