"""The scikit-learn face of nonnegative matrix completion."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_flag, check_option, check_real, require_memory
from .._fitting import atomic, check_solver_parameters, record_result, warn
from .._linalg.factored import bands, gather
from . import _tables
from ._estimate import Estimate, Factors
from ._observations import Observations, is_missing
from ._path import choose_alpha, rmse
from ._problem import Problem
from ._rows import solve_rows
from ._solve import Settings, solve

_HIDDEN_BY_SCORE = 0.2


class NonnegativeMatrixCompleter(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill missing entries from a nonnegative matrix of low rank.

    With :math:`\\Omega` the observed entries of :math:`X`, the fit solves

    .. math::
        \\min_{M \\ge 0} \\; \\alpha \\|M\\|_* + \\tfrac12 \\|P_\\Omega(M - X)\\|_F^2

    and proves how close it came. Negative observations are accepted, as noise. Read
    more in the :ref:`guide <completion>`.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The weight of the nuclear norm, the paper's :math:`\\mu`; above zero. ``"auto"``
        chooses it on held-out entries, and then fits all of them.
    center : bool, default=False
        Whether each column gets an unpenalised offset: the nuclear norm is then that
        of :math:`M` less its column means. :math:`M` itself stays nonnegative.
    scale : bool, default=False
        Whether to fit the columns divided by their standard deviations. ``alpha`` and
        ``objective_`` are then in those units, and all estimates in the original ones.
    missing_values : float or "unstored", default=np.nan
        What marks a missing entry: NaN (or ``pandas.NA``), a number, or not being
        stored in a sparse matrix. Otherwise an unstored entry is a zero.
    add_indicator : bool, default=False
        Whether `transform` appends a column of flags for each feature that had
        missing entries in `fit`.
    keep_empty_features : bool, default=False
        Whether `transform` keeps features that were never observed in `fit`, and
        fills them with 0.
    solver : {"auto", "paper"}, default="auto"
        The fast path, or the paper's Algorithm 2 with its own stopping rule.
    storage : {"auto", "dense", "factored"}, default="auto"
        Whether the fast path iterates on whole arrays or on low-rank plus sparse
        matrices. ``"auto"`` takes the first for small or well-filled tables.
    tol : float, default=1e-4
        The fast path stops when ``dual_gap_ <= tol * objective_``.
    max_iter : int, default=2000
        The most iterations of the final fit.
    warm_start : bool, default=False
        Whether the fast path starts from the last fit, if X has the same shape and
        ``alpha`` is a number.
    verbose : int, default=0
        1 shows progress twice a second, 2 at every iteration.
    random_state : int, RandomState instance or None, default=0
        Draws the entries that ``alpha="auto"`` and `score` hide.

    Attributes
    ----------
    embedding_ : ndarray of shape (n_samples, rank)
        The left factor: ``embedding_ @ components_`` is :math:`M`.
    components_ : ndarray of shape (rank, n_features)
        The right factor. With ``center=True`` its last row holds the offsets, and the
        last column of ``embedding_`` holds ones.
    rank_ : int
        The width of the factors.
    alpha_ : float
        The weight that was used.
    alphas_ : ndarray of shape (n_alphas,)
        The weights that ``alpha="auto"`` tried, falling; otherwise empty.
    validation_rmse_ : ndarray of shape (n_alphas,)
        The error on the held-out entries at each of ``alphas_``.
    scale_ : ndarray of shape (n_features,)
        What each column was divided by; ones unless ``scale=True``.
    indicator_ : MissingIndicator or None
        With ``add_indicator=True``, its ``features_`` are the flagged columns.
    objective_ : float
        The objective at :math:`M`.
    dual_gap_ : float
        ``objective_`` minus a lower bound on the optimum.
    n_iter_ : int
        The iterations of the final fit.
    converged_ : bool
        Whether its stopping rule passed.
    history_ : dict of ndarray
        Its measures, one entry per iteration.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    See Also
    --------
    sklearn.impute.KNNImputer : Often better where the rows form clusters.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_ladmpsap import NonnegativeMatrixCompleter
    >>> X = np.outer([1.0, 2, 3, 4, 5], [1.0, 2, 3, 4])
    >>> X[0, 1] = X[3, 2] = np.nan
    >>> model = NonnegativeMatrixCompleter(alpha=0.01).fit(X)
    >>> model.rank_
    1
    >>> model.transform([[6.0, np.nan, 18.0, np.nan]]).round(1)
    array([[ 6., 12., 18., 24.]])
    """

    def __init__(
        self,
        *,
        alpha: float | str = "auto",
        center: bool = False,
        scale: bool = False,
        missing_values: Any = np.nan,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        solver: str = "auto",
        storage: str = "auto",
        tol: float = 1e-4,
        max_iter: int = 2000,
        warm_start: bool = False,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.alpha = alpha
        self.center = center
        self.scale = scale
        self.missing_values = missing_values
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.solver = solver
        self.storage = storage
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
        self.random_state = random_state

    @atomic
    def fit(self, X: ArrayLike, y: Any = None) -> NonnegativeMatrixCompleter:
        """Find the matrix M.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The table, with its missing entries marked.
        y : None
            Ignored.

        Returns
        -------
        NonnegativeMatrixCompleter
            The fitted estimator.
        """
        self._check_parameters()
        random = _generator(self.random_state)
        data = self._training_data(X)
        settings = Settings(
            self.solver, self.storage, self.tol, self.max_iter, int(self.verbose)
        )
        if isinstance(self.alpha, str):
            choice = choose_alpha(data, self.center, settings, random)
            self.alpha_, self.alphas_, self.validation_rmse_, start = choice
        else:
            self.alpha_, start = float(self.alpha), self._last_fit(data.shape)
            self.alphas_, self.validation_rmse_ = np.empty(0), np.empty(0)
        result = solve(Problem(data, self.alpha_, self.center), start, settings)
        self.embedding_ = np.ascontiguousarray(result.x.left)
        self.components_ = result.x.right.T * self.scale_
        self.rank_, self._has_offsets = len(self.components_), bool(self.center)
        record_result(self, result, advice="A larger alpha converges sooner.")
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Fill the missing entries, and leave the observed ones as they are.

        Each row is treated alone. A row with nothing observed gets the column means
        of M.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New or training rows.

        Returns
        -------
        {ndarray, sparse matrix} of shape (n_samples, n_features_out)
            The filled table. It is sparse only if X is, and its unstored entries
            stand for zeros.
        """
        X, marker = self._validated(X, reset=False)
        if _tables.unstored_is_zero(X, marker):
            filled, flags = self._fill_stored(X, marker)
        else:
            filled, flags = self._fill(X, marker)
        if not (kept := self._kept_features()).all():
            names = super().get_feature_names_out()[~kept]
            warn(
                f"Dropping features without any observed value in fit: {names}. "
                "Set keep_empty_features=True to keep them, filled with 0.",
                UserWarning,
            )
            filled = filled[:, np.flatnonzero(kept)]
        if self.indicator_ is None:
            return filled
        parts = [filled, flags[:, self.indicator_.features_].astype(X.dtype)]
        return sp.hstack(parts, "csr") if sp.issparse(filled) else np.hstack(parts)

    def reconstruct(self, X: ArrayLike) -> np.ndarray:
        """Return the model's value at every entry, observed or not.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            New or training rows.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            The denoised table, with no negative entry.
        """
        X, marker = self._validated(X, reset=False)
        values = _dense_result(X)
        self._write(values, np.arange(len(values)), _tables.observe(X, marker))
        return values

    def predict_entries(self, rows: ArrayLike, cols: ArrayLike) -> np.ndarray:
        """Read entries of M without forming it.

        Parameters
        ----------
        rows, cols : array-like of int
            Positions in the training table, from zero. They broadcast together.

        Returns
        -------
        ndarray
            ``M[rows, cols]``.
        """
        check_is_fitted(self)
        rows = _positions("rows", rows, len(self.embedding_))
        cols = _positions("cols", cols, self.n_features_in_)
        try:
            rows, cols = np.broadcast_arrays(rows, cols)
        except ValueError:
            raise ValueError(
                f"rows {rows.shape} and cols {cols.shape} must have the same shape, "
                "or shapes that broadcast."
            ) from None
        require_memory(24 * rows.size, "predict_entries", "Ask for fewer at a time.")
        values = gather(self.embedding_, self.components_.T, rows.ravel(), cols.ravel())
        return np.maximum(values, 0, out=values).reshape(rows.shape)

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """Hide a fifth of the observed entries, and return minus the RMSE on them.

        The same X always loses the same entries, so that scores can be compared.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Rows to test on, best unseen in `fit`.
        y : None
            Ignored.

        Returns
        -------
        float
            Minus the root mean squared error, in the units of X.
        """
        data = _tables.observe(*self._validated(X, reset=False))
        if not data.size:
            raise ValueError("X has no observed entry to hide; check missing_values.")
        seed = self.random_state if isinstance(self.random_state, Integral) else 0
        # The stream differs from that of fit, which tuned alpha on its own draw.
        shown, hidden = data.split(_HIDDEN_BY_SCORE, _generator(seed).spawn(1)[0])
        return -rmse(hidden, Factors(self._embed(shown), self.components_.T))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of X; by default those seen in `fit`.

        Returns
        -------
        ndarray of str objects
            The kept features, then any ``missingindicator_<name>``.
        """
        check_is_fitted(self)
        names = super().get_feature_names_out(input_features)
        kept = names[self._kept_features()]
        if self.indicator_ is None:
            return kept
        return np.concatenate([kept, self.indicator_.get_feature_names_out(names)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        try:
            marker = _tables.marker_of(self.missing_values)
        except ValueError:  # fit reports it
            marker = None
        tags.input_tags.allow_nan = _tables.is_nan(marker)
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _check_parameters(self) -> None:
        check_solver_parameters(self)
        check_real("alpha", self.alpha, strict=True, also=["auto"])
        check_option("storage", self.storage, ("auto", "dense", "factored"))
        for name in ("center", "scale", "add_indicator", "keep_empty_features"):
            check_flag(name, getattr(self, name))
        if (self.solver, self.storage) == ("paper", "factored"):
            raise ValueError(
                "solver='paper' keeps a dense copy of M, so it cannot take "
                "storage='factored'. Use solver='auto'."
            )

    def _validated(self, X: Any, *, reset: bool) -> tuple[Any, Any]:
        """Return X as an array or CSR matrix of floats, and its mark of the missing."""
        if not reset:
            check_is_fitted(self)
        marker = _tables.marker_of(self.missing_values)
        X = validate_data(
            self,
            X,
            reset=reset,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan" if _tables.is_nan(marker) else True,
        )
        return _tables.canonical(X, marker), marker

    def _training_data(self, X: Any) -> Observations:
        """Learn what the columns are like, and return the observations to fit."""
        X, marker = self._validated(X, reset=True)
        _tables.warn_if_complete(X, marker)
        data = _tables.observe(X, marker)
        _tables.check_fittable(data)
        counts = data.column_sums()
        self._seen, self.indicator_ = counts > 0, None
        if self.add_indicator:
            indicator = MissingIndicator(error_on_new=False)
            self.indicator_ = indicator.fit([np.where(counts < X.shape[0], np.nan, 0)])
        if self.scale:
            self.scale_ = _tables.column_scales(data)
        else:
            self.scale_ = np.ones(X.shape[1])
            _tables.warn_of_units(data)
        return data.divided(self.scale_)

    def _last_fit(self, shape: tuple[int, int]) -> Estimate | None:
        if not (self.warm_start and hasattr(self, "embedding_")):
            return None
        same_shape = shape == (len(self.embedding_), self.components_.shape[1])
        if not same_shape or self._has_offsets != self.center:
            return None
        factors = Factors(self.embedding_, (self.components_ / self.scale_).T)
        return Estimate.from_factors(factors, self.center)

    def _kept_features(self) -> np.ndarray:
        return self._seen | bool(self.keep_empty_features)

    def _embed(self, data: Observations) -> np.ndarray:
        """Return the left factor of some rows."""
        right = (self.components_ / self.scale_).T
        data = data.divided(self.scale_)
        left = solve_rows(data, right, self.alpha_, self._has_offsets)
        left[data.row_counts() == 0] = self.embedding_.mean(axis=0)
        return left

    def _write(self, out: np.ndarray, rows: np.ndarray, data: Observations) -> None:
        """Set these `rows` of `out` to the model's values for `data`."""
        for part, band in bands(self._embed(data), self.components_.T):
            # The constraint holds to rounding, which can fall on either side of zero.
            out[rows[part]] = np.maximum(band, 0, out=band)

    def _fill(self, X: Any, marker: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return X filled in, as a new array, and the mask of its missing entries."""
        filled = _dense_result(X)
        if not sp.issparse(X) and not (flags := is_missing(X, marker)).any():
            filled[...] = X
            return filled, flags
        data = _tables.observe(X, marker)
        rows = np.flatnonzero(data.row_counts() < X.shape[1])
        self._write(filled, rows, data.take_rows(rows))
        flags, flat = np.ones(X.shape, bool), data.pattern.flat()
        filled.ravel()[flat], flags.ravel()[flat] = data.values, False
        return filled, flags

    def _fill_stored(self, X: Any, marker: Any) -> tuple[Any, Any]:
        """`_fill` for a sparse X whose missing entries are among the stored ones."""
        filled, flags = X.copy(), X.copy()
        missing = is_missing(X.data, marker)
        flags.data = missing.copy()
        flags.eliminate_zeros()
        rows = np.flatnonzero(np.diff(flags.indptr))
        if rows.size:
            left = self._embed(_tables.observe(X[rows], marker))
            values = gather(left, self.components_.T, *flags[rows].nonzero())
            filled.data[missing] = np.maximum(values, 0)
        return filled, flags


def _generator(random_state: Any) -> np.random.Generator:
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))


def _dense_result(X: Any) -> np.ndarray:
    require_memory(
        (X.dtype.itemsize + 1) * X.shape[0] * X.shape[1],
        f"A dense result of shape {X.shape}",
        "Read the entries that you need with predict_entries, or pass fewer rows.",
    )
    return np.empty(X.shape, X.dtype)


def _positions(name: str, value: ArrayLike, size: int) -> np.ndarray:
    positions = np.asarray(value)
    if not positions.size:
        return positions.astype(np.intp)
    if positions.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integer positions; got {positions.dtype}.")
    if positions.min() < 0 or positions.max() >= size:
        raise IndexError(
            f"{name} must lie in [0, {size - 1}], the range of the training table; got "
            f"{positions.min()} to {positions.max()}. For new rows use reconstruct."
        )
    return positions
