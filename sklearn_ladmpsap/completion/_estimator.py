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

from .._checks import check_flag, require_memory
from .._fitting import atomic, check_solver_parameters, record_result, warn
from .._gathering import gathered
from .._linalg.threads import one_blas_thread
from .convex import (
    Center,
    Factors,
    Model,
    Settings,
    fit_matrix,
    n_offsets,
    warm_start_from,
)
from .filling import Filler, Rules, learn_rules
from .table import (
    Choices,
    Limits,
    Table,
    canonical,
    is_nan,
    marker_of,
    numeric,
    read_table,
    warn_of_categories,
)
from .tuning import choose_model

# With fewer entries than this, the products are too small to gain from BLAS's threads.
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
        means ``False`` in the next four parameters.
    center : bool, "both" or "auto", default="auto"
        With ``True``, each column gets an unpenalised offset: the nuclear norm is that
        of :math:`M` less its column means. With ``"both"``, as for ratings, rows get
        one too, and each offset's distance from the mean costs 5/2 times its square.
    scale : bool or "auto", default="auto"
        Whether to fit the columns divided by their standard deviations. ``alpha`` and
        ``objective_`` are then in those units, and all estimates in the original ones.
    refit : bool or "auto", default="auto"
        Whether a row is filled by its conditional mean, under the covariance of the
        table that :math:`M` completes. This undoes the nuclear norm's shrinkage. If
        ``alpha`` is ``"auto"``, only ``False`` keeps exact linear relations among the
        columns from being imposed on the fills.
    log : bool or "auto", default="auto"
        Whether to model the logarithms of the columns whose entries are all positive.
        ``alpha``, ``objective_`` and :math:`M` are then in logarithms, and all
        estimates in the original units. A new entry of 0 or less in such a column
        counts as half of the least one in `fit`.
    min_value : float, array-like of shape (n_features,) or dict, default=0
        The lower bound on :math:`M` and on every estimate; ``-np.inf`` for signed
        columns. Observations beyond a bound are accepted, as noise. A dict, or a
        Series with names, is read by column, and the rest keep the default.
    max_value : float, array-like of shape (n_features,) or dict, default=np.inf
        The upper bound.
    detection_limit : float, array-like of shape (n_features,), dict, "min" or "auto", \
default=None
        With a limit :math:`d`, a gap means "below :math:`d`". It costs
        :math:`\\tfrac12 \\max(M - d, 0)^2` in the problem, and is filled with at most
        :math:`d`. ``"min"`` is each column's least entry in `fit`; an entry below a
        limit given as a number is an error. A column that a dict leaves out, or whose
        limit is ``np.inf``, has ordinary gaps. With ``"auto"``, a gap is either below
        that least entry or lost at random, and the refit learns the mix; the problem
        has no cost for gaps.
    sample_posterior : bool, default=False
        Whether `transform` draws the fills in place of their means. A fit gives one
        imputation, so fit with several values of `random_state` to get several.
    missing_values : float or "unstored", default=np.nan
        What marks a missing entry: NaN (or ``pandas.NA``), a number, or not being
        stored in a sparse matrix. Otherwise an unstored entry is a zero.
    add_indicator : bool, default=False
        Whether `transform` appends a column of flags for each feature that had
        missing entries in `fit`.
    keep_empty_features : bool, default=False
        Whether `transform` keeps features that were never observed in `fit`, and
        fills them with 0, or from the offsets if ``center_`` is ``"both"`` without
        ``log_``. With `detection_limit` and ``alpha="auto"``, they are put just below
        their limit, or below the least of the table.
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
        Draws the entries that ``alpha="auto"`` and `score` hide, and seeds the sampler
        behind `detection_limit` and `sample_posterior`.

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
    log_ : bool
        Whether the positive columns are modelled by their logarithms.
    detection_limit_ : ndarray of shape (n_features,) or None
        Each column's limit, in the units of X.
    random_share_ : float or None
        With ``detection_limit="auto"``, the estimated share of the gaps that were lost
        at random. It is 1 if there were no gaps.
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
        Its measures, one entry per iteration. A factored fit does most of its work
        between iterations, which ``"quasi_newton_steps"`` counts.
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

    center_: Center

    def __init__(
        self,
        *,
        alpha: float | str = "auto",
        center: bool | str = "auto",
        scale: bool | str = "auto",
        refit: bool | str = "auto",
        log: bool | str = "auto",
        min_value: ArrayLike | Mapping[Any, float] = 0,
        max_value: ArrayLike | Mapping[Any, float] = np.inf,
        detection_limit: ArrayLike | Mapping[Any, float] | str | None = None,
        sample_posterior: bool = False,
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
        self.log = log
        self.min_value = min_value
        self.max_value = max_value
        self.detection_limit = detection_limit
        self.sample_posterior = sample_posterior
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
        choices, settings = self._checked_parameters()
        random = _generator(self.random_state)
        X, marker = self._validated(X, reset=True)
        table = read_table(
            X,
            marker,
            self._names(),
            choices,
            min_value=self.min_value,
            max_value=self.max_value,
            detection_limit=self.detection_limit,
        )
        with one_blas_thread(table.data.size < _THREADED):
            selection = choose_model(table, choices, settings, random)
            table, model, start = selection.table, selection.model, selection.start
            if self.warm_start and choices.alpha and hasattr(self, "embedding_"):
                start = warm_start_from(self._factors(), self.center_, table, model)
            factors, result = fit_matrix(table, model, start, settings)
            rules, rmse = learn_rules(selection, factors, choices, random)

        self.alpha_, self.center_, self.scale_ = model
        self.alphas_, self.validation_rmse_ = selection.alphas, rmse
        self.embedding_, self.components_ = factors.left, factors.right.T
        self.rank_ = len(self.components_)
        self.refit_, self._rules = rules.refits, rules.to_plain()
        self.log_ = table.logs is not None
        self.detection_limit_ = table.detection and table.detection.ceilings.copy()
        self.random_share_ = rules.random_share
        self.indicator_ = _indicator(table) if self.add_indicator else None
        record_result(self, result, advice="A larger alpha converges sooner.")
        if choices.alpha and result.converged:
            _warn_if_rank_is_zero(table, model, factors)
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
        with one_blas_thread(X.size < _THREADED):
            filled, flags = self._filler().fill(X, marker)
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
        with one_blas_thread(X.size < _THREADED):
            return self._filler().reconstruct(X, marker)

    def predict_entries(self, rows: ArrayLike, cols: ArrayLike) -> np.ndarray:
        """Read entries of M without forming it.

        Parameters
        ----------
        rows, cols : array-like of int
            Positions in the training table, from zero. They broadcast together.

        Returns
        -------
        ndarray
            ``M[rows, cols]``, in the units and the range of the fills, with no refit.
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
        return self._filler().entries(rows.ravel(), cols.ravel()).reshape(rows.shape)

    def score(self, X: ArrayLike, y: Any = None) -> float:
        """Hide a fifth of the observed entries, and return minus the RMSE on them.

        The same X always loses the same entries, so that scores can be compared.
        They are drawn at random, so no ``detection_limit`` applies to them. They are
        filled by their means, even with ``sample_posterior``.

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
        X, marker = self._validated(X, reset=False)
        seed = self.random_state if isinstance(self.random_state, Integral) else 0
        # The stream differs from that of fit, which tuned alpha on its own draw.
        random = _generator(seed).spawn(1)[0]
        with one_blas_thread(X.size < _THREADED):
            return -self._filler().rmse(X, marker, random)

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
            marker = marker_of(self.missing_values)
        except ValueError:  # fit reports it
            marker = None
        tags.input_tags.allow_nan = is_nan(marker)
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_migrated(state))

    def _checked_parameters(self) -> tuple[Choices, Settings]:
        check_solver_parameters(self)
        choices = Choices.read(
            self.alpha,
            center=self.center,
            scale=self.scale,
            refit=self.refit,
            log=self.log,
        )
        for name in ("sample_posterior", "add_indicator", "keep_empty_features"):
            check_flag(name, getattr(self, name))
        settings = Settings(
            self.solver, self.storage, self.tol, self.max_iter, int(self.verbose)
        )
        limit = self.detection_limit
        is_mixed = isinstance(limit, str) and limit == "auto"
        if is_mixed and not self.refit:
            raise ValueError(
                "detection_limit='auto' is learned by the refit, so it cannot take "
                "refit=False. Leave refit at 'auto', or give the limits."
            )
        choices = choices._replace(
            refit=is_mixed or choices.refit, draws=bool(self.sample_posterior)
        )
        return choices, settings.check(limit is not None and not is_mixed)

    def _validated(self, X: Any, *, reset: bool) -> tuple[Any, Any]:
        """Return X as an array or CSR matrix of floats, and its mark of the missing."""
        if not reset:
            check_is_fitted(self)
        X, marker = gathered(X, self), marker_of(self.missing_values)
        n_stored = X.nnz if sp.issparse(X) and X.format in ("coo", "csr", "csc") else 0
        numbers = numeric(X, marker)
        if reset:
            warn_of_categories(X)
        X = validate_data(
            self,
            numbers,
            reset=reset,
            accept_sparse="csr",
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
        )
        return canonical(X, marker, n_stored), marker

    def _kept_features(self) -> np.ndarray:
        return self._rules["seen"] | bool(self.keep_empty_features)

    def _names(self) -> np.ndarray:
        names = getattr(self, "feature_names_in_", np.arange(self.n_features_in_))
        return names.astype(object)

    def _factors(self) -> Factors:
        return Factors(self.embedding_, self.components_.T)

    def _filler(self) -> Filler:
        model = Model(self.alpha_, self.center_, self.scale_)
        rules = Rules.from_plain(self._rules)
        return Filler(self._factors(), model, rules, self._names())


def _migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The state of a pickle from any release, in today's form."""
    state = {"refit": "auto", "min_value": 0, "max_value": np.inf, **state}
    state = {"log": "auto", "detection_limit": None, "sample_posterior": False, **state}
    if "alpha_" in state:
        state = {
            "log_": False,
            "detection_limit_": None,
            "random_share_": None,
            **state,
        }
    if "_has_offsets" in state:  # Version 0.1 had no refit, and no other bounds.
        bounds = Limits.above(0, state["n_features_in_"])
        state.update(center_=state.pop("_has_offsets"), refit_=False)
        state["_rules"] = Rules(state.pop("_seen"), bounds, bounds).to_plain()
    elif "_bounds" in state:  # Version 0.2 held each rule in an attribute.
        names = "seen", "plausible", "fences", "ridges", "gaussian"
        state["_rules"] = {name: state.pop(f"_{name}") for name in names}
        state["_rules"]["limits"] = state.pop("_bounds")
    return state


def _indicator(table: Table) -> MissingIndicator:
    flags = np.where(table.has_gaps, np.nan, 0)
    return MissingIndicator(error_on_new=False).fit([flags])


def _warn_if_rank_is_zero(table: Table, model: Model, factors: Factors) -> None:
    if factors.left.shape[1] > n_offsets(model.center):
        return
    # A table that the offsets fit exactly needs no more.
    values = table.limits.clip(table.data.values, table.data.pattern.indices)
    if not np.allclose(table.data.pattern.read(*factors), values, rtol=1e-12, atol=0):
        warn(
            f"alpha={model.alpha:g} leaves no low-rank part (rank 0), so M is "
            f"{'its offsets alone' if model.center else 'zero'}. Lower it, or set "
            "alpha='auto'.",
            UserWarning,
        )


def _generator(random_state: Any) -> np.random.Generator:
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))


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
