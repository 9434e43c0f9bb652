"""The matrix that the solver sees: a view of a storage."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._parallel import run_all
from ._chunk import correlate_chunk, in_memory
from ._dask import OnWorkers, is_dask_array
from ._dense import Dense
from ._storage import PIECE, Matrix, Storage

# A dense copy of up to this many entries is made wherever it saves time.
_SMALL = 8 * PIECE
# A copy of some columns is reused if it has at most this many times those needed.
_SLACK = 1.3
# A column may be constant if its mean is within this relative distance of an entry.
_ROUNDING = 1e-12
# A large kernel is summed in this many shares, which threads can take at once.
_SHARES = 2


def as_storage(X: Matrix) -> Storage:
    """Choose the implementation for a matrix."""
    return OnWorkers.of(X) if is_dask_array(X) else in_memory(X)


def as_design(X: Matrix) -> Design:
    return Design(as_storage(X))


@dataclass(eq=False)
class Design:
    """``[(X[chosen] - offset) * scale, extra]``, without forming it.

    ``X`` is the ``storage``. The other parts are optional.
    """

    storage: Storage
    chosen: np.ndarray | None = None
    offset: np.ndarray | None = None
    scale: np.ndarray | None = None
    extra: np.ndarray | None = None
    #: `gram` may be rounded to this type, if that is quicker.
    precision: type = np.float64
    _last: tuple[Design, np.ndarray] | None = field(default=None, init=False)
    _squares: tuple[np.ndarray, np.ndarray] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        n, self._width = self.storage.shape
        n_extra = 0 if self.extra is None else self.extra.shape[1]
        self.shape = (
            n if self.chosen is None else self.chosen.size,
            self._width + n_extra,
        )
        #: The work of a product, in entries of a dense matrix.
        self.cost = self.storage.cost + self.shape[0] * n_extra
        #: The work of `gram`, as a share of a dense matrix's.
        self.gram_share = self.storage.gram_share
        #: Whether the entries are in this process.
        self.local = self.storage.local

    # Products.

    def __matmul__(self, w: np.ndarray) -> np.ndarray:
        if self._last is not None and self.cost > PIECE / 8:
            part, held = self._last
            if np.count_nonzero((inside := w[held]) != 0) == np.count_nonzero(w != 0):
                return part @ inside
        slopes = w[: self._width]
        if self.scale is not None:
            slopes = slopes * self.scale[:, None]
        scores = self.storage.times(slopes)
        if self.chosen is not None:
            scores = scores[self.chosen]
        if self.offset is not None:
            scores = scores - self.offset @ slopes
        return scores if self.extra is None else scores + self.extra @ w[self._width :]

    def correlate(self, rows: Matrix) -> np.ndarray:
        """Multiply the transpose by an array or a CSR array with a row per sample."""
        products = self.storage.correlate(self._spread(rows))
        if self.offset is not None:
            products = products - self.offset[:, None] * rows.sum(axis=0)
        if self.scale is not None:
            products = products * self.scale[:, None]
        if self.extra is None:
            return products
        return np.concatenate([products, self.extra.T @ rows])

    def correlate_lazily(self, make: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Multiply the transpose by a matrix whose rows ``make`` returns on demand.

        It is called where X is, for a few rows at a time. The product is taken in the
        precision of what it returns.
        """
        if self.chosen is not None or self.extra is not None:
            return self.correlate(make(slice(None)))
        products = self.storage.total(partial(correlate_chunk, make, self._offsets()))
        if self.scale is None:
            return products
        return products * self.scale[:, None].astype(products.dtype)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """Return ``Xᵀ diag(weights) X``, for weights >= 0."""
        spread = self._spread(weights).astype(self.precision)
        own = self.storage.gram(spread, self._offsets())
        if self.scale is not None:
            own *= np.outer(self.scale, self.scale)
        if self.extra is None:
            return own
        rest = self.correlate(weights[:, None] * self.extra)
        return np.block([[own, rest[: self._width]], [rest.T]])

    def kernel(self, weights: np.ndarray, n_jobs: int | None = 1) -> np.ndarray:
        """Return ``X diag(weights) Xᵀ``, for weights >= 0."""
        n, p = self.shape
        if n * p <= _SMALL / 2 or p <= n:
            scaled = self.dense() * np.sqrt(weights)
            return scaled @ scaled.T
        pieces = np.array_split(np.arange(p), -(-p // max(n, _SMALL // 2 // n)))

        def total(share: list[np.ndarray]) -> np.ndarray:
            return np.asarray(sum(self.take(j).kernel(weights[j]) for j in share))

        # The shares do not depend on n_jobs, so that rounding does not either.
        tasks = (partial(total, pieces[k::_SHARES]) for k in range(_SHARES))
        return np.asarray(sum(run_all(tasks, n_jobs, threads=True)))

    def operator(
        self, weights: np.ndarray, column_weights: np.ndarray
    ) -> LinearOperator:
        """Return the design with its rows and columns times their weights' roots."""
        left, right = np.sqrt(weights)[:, None], np.sqrt(column_weights)[:, None]

        def times(w: np.ndarray) -> np.ndarray:
            return left * (self @ (right * w.reshape(len(w), -1)))

        def back(r: np.ndarray) -> np.ndarray:
            return right * self.correlate(left * r.reshape(len(r), -1))

        return LinearOperator(self.shape, times, back, times, float, back)

    # Column statistics.

    def means(self, weights: np.ndarray) -> np.ndarray:
        """Return the columns' means, for weights that sum to 1."""
        means = self.correlate(weights[:, None])[:, 0]
        # A constant column must centre to zero exactly.
        first = self.dense(np.array([weights.argmax()]))[0]
        constant = np.abs(means - first) <= _ROUNDING * np.abs(means)
        return np.where(constant, first, means)

    def squares(self, weights: np.ndarray) -> np.ndarray:
        """Return the diagonal of `gram`."""
        own = self.storage.squares(self._spread(weights), self._offsets())
        if self.scale is not None:
            own *= self.scale**2
        return own if self.extra is None else np.append(own, weights @ self.extra**2)

    def mean_squares(self, weights: np.ndarray) -> np.ndarray:
        """Return `squares` for a loss's column of weights, and remember it."""
        if self._squares is None or self._squares[0] is not weights:
            self._squares = weights, self.squares(weights[:, 0])
        return self._squares[1]

    # Other designs.

    def rows(self, rows: np.ndarray) -> Design:
        """Return some rows, in any order and with any repeats."""
        chosen = rows if self.chosen is None else self.chosen[rows]
        extra = None if self.extra is None else self.extra[rows]
        return replace(self, chosen=chosen, extra=extra)

    def centred(self, means: np.ndarray) -> Design:
        """Subtract a number from each column."""
        own, extra = means[: self._width], self.extra
        if self.scale is not None:
            own = own / np.where(self.scale != 0, self.scale, np.inf)
        if extra is not None:
            extra = extra - means[self._width :]
        return replace(self, offset=self._offsets() + own, extra=extra)

    def joined(self, columns: np.ndarray) -> Design:
        """Put these dense columns after the others."""
        extra = columns if self.extra is None else np.hstack([self.extra, columns])
        return replace(self, extra=extra)

    def take(self, columns: np.ndarray) -> Design:
        """Return some columns, given in rising order; dense if that is as quick."""
        own, extra = np.split(columns, [columns.searchsorted(self._width)])
        rest = None if self.extra is None else self.extra[:, extra - self._width]
        if rest is not None and not own.size:
            return Design(Dense(rest))
        offset, scale = (a if a is None else a[own] for a in (self.offset, self.scale))
        part = Design(self.storage.take(own), self.chosen, offset, scale, rest)
        if part.shape[0] * own.size > part.local * part.storage.cost + PIECE / 8:
            return part
        return Design(Dense(part.dense()))

    def covering(self, columns: np.ndarray) -> tuple[Design, np.ndarray]:
        """Return a design that holds these columns, and where each is in it."""
        wanted = np.zeros(self.shape[1], dtype=bool)
        wanted[columns] = True
        count = np.count_nonzero(wanted)
        if self.cost > _SMALL / 2 and 2 * count > self.shape[1]:
            return self, columns  # A copy of most of a large matrix saves little.
        if self._last is not None:
            part, held = self._last
            if wanted[held].sum() == count and held.size <= _SLACK * count:
                return part, held.searchsorted(columns)
        self._last = None  # Free it first.
        held = np.flatnonzero(wanted)
        self._last = self.take(held), held
        return self._last[0], held.searchsorted(columns)

    def for_reuse(self) -> Design:
        """Return the design in the form that is quickest to use many times."""
        size = self.shape[0] * self.shape[1]
        if not self.local or size > min(_SMALL, self.cost):
            return self
        return Design(Dense(np.asfortranarray(self.dense())))

    def dense(self, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Return some of the rows as an array, which is not to be changed."""
        X = self.storage.dense(rows if self.chosen is None else self.chosen[rows])
        if self.offset is None and self.scale is None and self.extra is None:
            return X
        dense = np.empty_like(X, shape=(len(X), self.shape[1]))
        own = np.subtract(X, self._offsets(), out=dense[:, : self._width])
        if self.scale is not None:
            own *= self.scale
        if self.extra is not None:
            dense[:, self._width :] = self.extra[rows]
        return dense

    def _offsets(self) -> np.ndarray:
        return np.zeros(self._width) if self.offset is None else self.offset

    def _spread(self, rows: Matrix) -> Matrix:
        """Move each sample's values to its row of the storage. Repeats add up."""
        if self.chosen is None:
            return rows
        n, size = self.storage.shape[0], self.chosen.size
        parts = np.ones(size, rows.dtype), self.chosen, np.arange(size + 1)
        spread = sparse.csc_array(parts, shape=(n, size))
        return (spread.tocsr() if sparse.issparse(rows) else spread) @ rows
