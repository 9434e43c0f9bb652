"""The scikit-learn face of nonnegative matrix completion."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import (
    ParameterError,
    check_flag,
    check_option,
    check_real,
    require_memory,
)
from .._fitting import atomic, check_solver_parameters, record_result, warn
from .._linalg.factored import Pattern, gather
from .._linalg.threads import one_blas_thread
from . import _tables
from ._columns import Columns
from ._estimate import Center, Estimate, Factors, n_offsets
from ._filling import Filler
from ._gaussian import Gaussian
from ._holdout import Split, rms
from ._limits import Limits
from ._observations import Observations, is_missing
from ._path import Path
from ._problem import Problem
from ._refit import refit_gaussian, refit_ridges, suits_gaussian
from ._selection import choose_model, may_gain_by_refit
from ._solve import Settings, solve

_HIDDEN_BY_SCORE = 0.2
# With fewer observations than this, the products are too small for BLAS's threads.
_THREADED = 2**21


class NonnegativeMatrixCompleter(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill missing entries from a matrix of low rank, by default nonnegative.

    With :math:`\\Omega` the observed entries of :math:`X`, the fit solves

    .. math::
        \\min_{M \\ge 0} \\; \\alpha \\|M\\|_* + \\tfrac12 \\|P_\\Omega(M - X)\\|_F^2

    and proves how close it came. Offsets, scaling and other bounds vary this problem,
    and `refit` improves on its fills. On defaults, held-out entries choose among them.
    Read more in the :ref:`guide <completion>`.

    Parameters
    ----------
    alpha : float or "auto", default="auto"
        The weight of the nuclear norm, the paper's :math:`\\mu`; above zero. ``"auto"``
        chooses it on held-out entries, leaves gross errors out of the fit, and keeps
        each estimate near the range of its column. With a number here, ``"auto"``
        means ``False`` in the next three parameters.
    center : bool, "both" or "auto", default="auto"
        With ``True``, each column gets an unpenalised offset: the nuclear norm is that
        of :math:`M` less its column means. With ``"both"``, as for ratings, rows get
        one too, and each offset's distance from the mean costs 5/2 times its square.
    scale : bool or "auto", default="auto"
        Whether to fit the columns divided by their standard deviations. ``alpha`` and
        ``objective_`` are then in those units, and all estimates in the original ones.
    refit : bool or "auto", default="auto"
        Whether a row is filled by its conditional mean, under the covariance of the
        table that :math:`M` completes. This undoes the nuclear norm's shrinkage.
    min_value : float, array-like of shape (n_features,) or dict, default=0
        The lower bound on :math:`M` and on every estimate; ``-np.inf`` for signed
        columns. Observations beyond a bound are accepted, as noise. A dict, or a
        Series with names, is read by column, and the rest keep the default.
    max_value : float, array-like of shape (n_features,) or dict, default=np.inf
        The upper bound.
    missing_values : float or "unstored", default=np.nan
        What marks a missing entry: NaN (or ``pandas.NA``), a number, or not being
        stored in a sparse matrix. Otherwise an unstored entry is a zero.
    add_indicator : bool, default=False
        Whether `transform` appends a column of flags for each feature that had
        missing entries in `fit`.
    keep_empty_features : bool, default=False
        Whether `transform` keeps features that were never observed in `fit`, and
        fills them with 0, or from the offsets if ``center_`` is ``"both"``.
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
        The right factor. Any column offsets are its last row, and any row offsets the
        last column but one of ``embedding_``. Each stands against ones.
    rank_ : int
        The width of the factors.
    alpha_ : float
        The weight that was used.
    alphas_ : ndarray of shape (n_alphas,)
        The weights that ``alpha="auto"`` tried, falling; otherwise empty.
    validation_rmse_ : ndarray of shape (n_alphas,)
        The error on the held-out entries at each of ``alphas_``, in the units of a
        typical column. At ``alpha_`` it includes any gain from the refit.
    center_ : bool or "both"
        The centring that was used.
    refit_ : bool
        Whether the fills are refitted.
    scale_ : ndarray of shape (n_features,)
        What each column was divided by; ones if the columns were not scaled.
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
    sklearn.impute.KNNImputer : Fills a row from its neighbours alone.
    sklearn.impute.IterativeImputer : Takes any regressor for each column.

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

    _gaussian: tuple[Any, ...] | None
    _ridges: np.ndarray | None

    def __init__(
        self,
        *,
        alpha: float | str = "auto",
        center: bool | str = "auto",
        scale: bool | str = "auto",
        refit: bool | str = "auto",
        min_value: ArrayLike | Mapping[Any, float] = 0,
        max_value: ArrayLike | Mapping[Any, float] = np.inf,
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
        self.refit = refit
        self.min_value = min_value
        self.max_value = max_value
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
        data, columns, limits = self._training_data(X)
        with one_blas_thread(data.size < _THREADED):
            self._fit(data, columns, limits, random)
        return self

    def transform(self, X: ArrayLike) -> Any:
        """Fill the missing entries, and leave the observed ones as they are.

        Each row is treated alone. A row with nothing observed gets the column means
        of M, or its offsets with ``center="both"``.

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
                "Set keep_empty_features=True to keep them.",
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
            The denoised table, within the bounds. Its missing entries are those that
            `transform` gives.
        """
        X, marker = self._validated(X, reset=False)
        values = _dense_result(X)
        self._write(values, np.arange(len(values)), _tables.observe(X, marker), True)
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
            ``M[rows, cols]``, kept in the same range as the fills, with no refit.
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
        require_memory(48 * rows.size, "predict_entries", "Ask for fewer at a time.")
        values = gather(self.embedding_, self.components_.T, rows.ravel(), cols.ravel())
        return Limits(*self._plausible).clip(values, cols.ravel()).reshape(rows.shape)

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
        drawn = data.draw(_HIDDEN_BY_SCORE, _generator(seed).spawn(1)[0])
        hidden = data.subset(drawn)
        return -rms(self._read(data.subset(~drawn), hidden.pattern) - hidden.values)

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of version 0.1, which had no refit and no other bounds."""
        state = {"refit": "auto", "min_value": 0, "max_value": np.inf, **state}
        if "_has_offsets" in state:
            bounds = _pair(Limits.above(0, state["n_features_in_"]))
            state.update(center_=state.pop("_has_offsets"), refit_=False)
            state.update(_bounds=bounds, _plausible=bounds, _fences=None)
            state.update(_ridges=None, _gaussian=None)
        super().__setstate__(state)

    def _check_parameters(self) -> None:
        check_solver_parameters(self)
        check_real("alpha", self.alpha, strict=True, also=["auto"])
        check_option("storage", self.storage, ("auto", "dense", "factored"))
        for name, *words in ("center", "both"), ("scale",), ("refit",):
            value, words = getattr(self, name), [*words, "auto"]
            known = isinstance(value, str) and value in words
            if not (known or isinstance(value, bool | np.bool_)):
                wanted = " or ".join(map(repr, [True, False, *words]))
                raise ParameterError(f"{name} must be {wanted}; got {value!r}.")
        for name in ("add_indicator", "keep_empty_features"):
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
        n_stored = X.nnz if sp.issparse(X) and X.format in ("coo", "csr", "csc") else 0
        X = validate_data(
            self,
            _tables.numeric(X, marker),
            reset=reset,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan" if _tables.is_nan(marker) else True,
        )
        return _tables.canonical(X, marker, n_stored), marker

    def _training_data(self, X: Any) -> tuple[Observations, Columns, Limits]:
        """Look the table over, and return the observations to fit and their bounds."""
        X, marker = self._validated(X, reset=True)
        names = getattr(self, "feature_names_in_", np.arange(X.shape[1])).astype(object)
        limits = _tables.limits_of(self.min_value, self.max_value, names)
        _tables.warn_if_complete(X, marker)
        data = _tables.observe(X, marker)
        _tables.check_fittable(data)
        counts = data.column_counts
        self._seen, self.indicator_ = counts > 0, None
        if self.add_indicator:
            indicator = MissingIndicator(error_on_new=False)
            self.indicator_ = indicator.fit([np.where(counts < X.shape[0], np.nan, 0)])
        data, columns, fences = _tables.screen(data, names, drop=self.alpha == "auto")
        _tables.warn_of_bounds(data, limits, names)
        if self._given(self.scale) is False:
            _tables.warn_of_units(data, names)
        self._bounds = self._plausible = _pair(limits)
        self._fences = None if fences is None else _pair(fences)
        return data, columns, limits

    def _given(self, option: Any) -> Any:
        """An option's value, or None if held-out entries are to choose it."""
        if option == "auto":
            return None if self.alpha == "auto" else False
        return option if isinstance(option, str) else bool(option)

    def _fit(
        self,
        data: Observations,
        columns: Columns,
        limits: Limits,
        random: np.random.Generator,
    ) -> None:
        """Choose the model, solve it with a certificate, and refit."""
        center, scale, refit = map(self._given, (self.center, self.scale, self.refit))
        settings = Settings(
            self.solver, self.storage, self.tol, self.max_iter, int(self.verbose)
        )
        path = None
        if self.alpha == "auto" or refit:
            weights = 1 / (columns.scales if scale else columns.units)
            split = Split.draw(data, limits, weights, random)
        if self.alpha == "auto":
            path = choose_model(data, columns, split, center, scale, settings)
            start = self._adopt(path, columns, limits)
            if refit is False or (refit is None and not may_gain_by_refit(data, path)):
                path = None
            del split  # The final fit of a large table needs the memory.
        else:
            scales = columns.scales if scale else np.ones(data.shape[1])
            start = self._last_fit(data.shape, center, scales)
            self.alpha_, self.center_, self.scale_ = float(self.alpha), center, scales
            self.alphas_, self.validation_rmse_ = np.empty(0), np.empty(0)
            path = Path(split, center, scales, settings) if refit else None
        self._solve(data, limits, start, settings)
        self.refit_, self._ridges, self._gaussian = False, None, None
        if path is not None:
            self._refit(data, columns, path, random)

    def _adopt(self, path: Path, columns: Columns, limits: Limits) -> Estimate | None:
        """Take over the choices of `path`, and return its fit as a start."""
        self.alpha_, self.center_, self.scale_ = (
            path.best_alpha,
            path.center,
            path.scales,
        )
        curve = sorted(pair for pair in path.curve.items() if np.isfinite(pair[1]))
        self.alphas_, self.validation_rmse_ = np.array(curve[::-1]).T.copy()
        plausible = columns.plausible_range(path.split.relative(path.errors))
        if self.center_ != "both":  # An empty column is zero, as in scikit-learn.
            plausible.lower[~self._seen], plausible.upper[~self._seen] = -np.inf, np.inf
        self._plausible = _pair(plausible.within(limits))
        return path.start

    def _last_fit(
        self, shape: tuple[int, int], center: Center, scales: np.ndarray
    ) -> Estimate | None:
        if not (self.warm_start and hasattr(self, "embedding_")):
            return None
        same_shape = shape == (len(self.embedding_), self.components_.shape[1])
        if not same_shape or self.center_ != center:
            return None
        return Estimate.from_factors(
            Factors(self.embedding_, (self.components_ / scales).T), center
        )

    def _solve(
        self,
        data: Observations,
        limits: Limits,
        start: Estimate | None,
        settings: Settings,
    ) -> None:
        data, limits = data.divided(self.scale_), limits.divided(self.scale_)
        problem = Problem(data, self.alpha_, self.center_, limits)
        result = solve(problem, start, settings)
        self.embedding_ = np.ascontiguousarray(result.x.left)
        self.components_ = result.x.right.T * self.scale_
        self.rank_ = len(self.components_)
        record_result(self, result, advice="A larger alpha converges sooner.")
        flat = self.rank_ == n_offsets(self.center_)
        if (
            flat
            and self.alpha != "auto"
            and result.converged
            and problem.errors(result.x).any()
        ):
            warn(
                f"alpha={self.alpha_:g} leaves no low-rank part (rank 0), so M is "
                f"{'its offsets alone' if self.center_ else 'zero'}. Lower it, or set "
                "alpha='auto'.",
                UserWarning,
            )

    def _refit(
        self,
        data: Observations,
        columns: Columns,
        path: Path,
        random: np.random.Generator,
    ) -> None:
        """Tune the refit, and keep it if it was asked for or beats M."""
        left, right = self.embedding_, self.components_.T
        if not path.curve:
            path.visit(self.alpha_)
        if suits_gaussian(data):
            refit = refit_gaussian(data, columns, Factors(left, right), path, random)
        else:
            scaled = Factors(left, right / self.scale_[:, None])
            refit = refit_ridges(scaled, self.alpha_, path, random)
        if self.alpha == "auto" and refit.errors.size:
            plain = path.errors[refit.entries]
            if self.refit == "auto" and not refit.beats(plain):
                return
            share = rms(refit.errors) / (rms(plain) or 1.0)
            self.validation_rmse_[self.alphas_ == self.alpha_] *= min(share, 1.0)
        self.refit_, self._ridges = True, refit.ridges
        self._gaussian = refit.gaussian and tuple(refit.gaussian)

    def _kept_features(self) -> np.ndarray:
        return self._seen | bool(self.keep_empty_features)

    def _filler(self) -> Filler:
        return Filler(
            Factors(self.embedding_, self.components_.T),
            self.alpha_,
            self.center_,
            self.scale_,
            self._seen,
            Limits(*self._bounds),
            Limits(*self._plausible),
            Limits(*self._fences) if self._fences else None,
            self._ridges,
            Gaussian(*self._gaussian) if self._gaussian else None,
        )

    def _write(
        self,
        out: np.ndarray,
        rows: np.ndarray,
        data: Observations,
        everywhere: bool = False,
    ) -> None:
        with one_blas_thread(data.size < _THREADED):
            self._filler().write(out, rows, data, everywhere)

    def _read(self, data: Observations, gaps: Pattern) -> np.ndarray:
        with one_blas_thread(data.size < _THREADED):
            return self._filler().read(data, gaps)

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
            gaps = Observations.from_stored(flags[rows]).pattern
            filled.data[missing] = self._read(_tables.observe(X[rows], marker), gaps)
        return filled, flags


def _pair(limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """Bounds as plain arrays, which is how a fitted estimator holds them."""
    return limits.lower, limits.upper


def _generator(random_state: Any) -> np.random.Generator:
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))


def _dense_result(X: Any) -> np.ndarray:
    require_memory(
        (X.dtype.itemsize + 1) * X.shape[0] * X.shape[1],
        f"A dense result of shape {X.shape}",
        "Read the entries that you need with predict_entries, or pass fewer rows.",
    )
    return np.zeros(X.shape, X.dtype)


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
