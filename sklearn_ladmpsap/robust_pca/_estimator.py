"""Robust PCA as a scikit-learn transformer."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags, check_array
from sklearn.utils.extmath import svd_flip
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_real, require_memory
from .._fitting import atomic, check_solver_parameters, record_result, warn
from .._gathering import gathered
from ..engine import State
from ._problem import Problem, row_sizes
from ._rows import fit_rows

# Arrays of X's shape that a fit holds at its peak, most of them Anderson's history.
_N_ARRAYS = 42
# After an exact fit, new rows are fitted to this gap, so that they are exact too.
_EXACT_ROW_TOL = 1e-9


class RobustPCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Split a table into a low-rank part and sparse, gross errors.

    With :math:`\\Omega` the entries of :math:`X` that are not NaN, the fit solves

    .. math::
        \\min_L \\; \\|L\\|_* + \\gamma \\|P_\\Omega(X - L)\\|_1

    and proves how close it came. X is not centred, since gross errors would spoil its
    mean. Read more in the :ref:`guide <robust_pca>`.

    Parameters
    ----------
    error_weight : float or "auto", default="auto"
        :math:`\\gamma`, above zero; a smaller one gives a lower rank. ``"auto"`` is
        :math:`1 / \\sqrt{p \\max(n, d)}`, with :math:`p` the share that is observed.
    solver : {"auto", "paper"}, default="auto"
        The fast path, or the paper's Algorithm 1 with its own stopping rule.
    tol : float, default=1e-4
        The fast path stops when ``dual_gap_ <= tol * objective_``. So does each row
        in `transform`.
    max_iter : int, default=5000
        The most iterations.
    warm_start : bool, default=False
        Whether to start from the last fit, if X has the same shape.
    verbose : int, default=0
        1 shows progress twice a second, 2 at every iteration.

    Attributes
    ----------
    low_rank_ : ndarray of shape (n_samples, n_features)
        :math:`L`, at the unobserved entries too.
    error_ : ndarray of shape (n_samples, n_features)
        :math:`X - L`, and 0 where X is NaN. Entries that fit are tiny, not exactly 0.
    components_ : ndarray of shape (n_components, n_features)
        The right singular vectors of :math:`L`.
    singular_values_ : ndarray of shape (n_components,)
        Its singular values, largest first.
    n_components_ : int
        Its rank.
    error_weight_ : float
        The weight that was used.
    objective_ : float
        The objective at :math:`L`.
    dual_gap_ : float
        ``objective_`` minus a lower bound on the optimum.
    n_iter_ : int
        The number of iterations.
    converged_ : bool
        Whether the stopping rule passed.
    history_ : dict of ndarray
        Its measures, one entry per iteration. ``"polished"`` is 1 where the last
        check found a matrix that fits most entries exactly.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string names.

    See Also
    --------
    sklearn.decomposition.PCA : Far cheaper, where no error is gross.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_ladmpsap import RobustPCA
    >>> X = np.outer(np.arange(11.0, 31), np.ones(10))
    >>> X[0, 0] = 1000
    >>> model = RobustPCA().fit(X)
    >>> model.n_components_, round(float(model.low_rank_[0, 0]), 3)
    (1, 11.0)
    >>> row = [[7, 7, -500, 7, np.nan, 7, 7, 7, 7, 7]]
    >>> model.inverse_transform(model.transform(row)).round(3)
    array([[7., 7., 7., 7., 7., 7., 7., 7., 7., 7.]])
    """

    # The tolerance of `transform`. Estimators stored without one solve rows exactly.
    _row_tol = 0.0

    def __init__(
        self,
        *,
        error_weight: float | str = "auto",
        solver: str = "auto",
        tol: float = 1e-4,
        max_iter: int = 5000,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.error_weight = error_weight
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose

    @atomic
    def fit(self, X: ArrayLike, y: object = None) -> RobustPCA:
        """Find the low-rank part.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The table. NaN or a mask marks an unobserved entry.
        y : None
            Ignored.

        Returns
        -------
        RobustPCA
            The fitted estimator.
        """
        check_solver_parameters(self)
        check_real("error_weight", self.error_weight, strict=True, also=["auto"])
        table = self._validated(X, reset=True)
        require_memory(
            _N_ARRAYS * table.nbytes,
            f"RobustPCA on shape {table.shape}",
            "Fit on a sample of the rows, and transform the others.",
        )
        if not (share := 1 - np.isnan(table).mean()):
            raise ValueError("X holds only NaN, so there is nothing to fit.")
        if isinstance(self.error_weight, str):
            self.error_weight_ = 1 / math.sqrt(share * max(table.shape))
        else:
            self.error_weight_ = float(self.error_weight)
        result = Problem(table, self.error_weight_).solve(
            self._last_fit(table),
            solver=self.solver,
            tol=self.tol,
            max_iter=self.max_iter,
            verbose=self.verbose,
        )
        self.low_rank_, self.singular_values_ = result.x.toarray(), result.x.values
        self.error_ = np.nan_to_num(table - self.low_rank_, copy=False)
        right = result.x.right.T.copy()
        self.components_ = svd_flip(None, right, u_based_decision=False)[1]
        self.n_components_ = self._n_features_out = result.x.rank
        self._largest_row = float(row_sizes(table).max()) or 1.0
        exact = 1 in result.history.get("polished", ())
        self._row_tol = min(self.tol, _EXACT_ROW_TOL) if exact else self.tol
        self._resume = (
            (result.multiplier, result.state.steps) if self.warm_start else ()
        )
        record_result(self, result, advice="Columns of like size converge sooner.")
        if result.converged and not self.n_components_ and self.error_.any():
            warn(
                "The low-rank part is zero, so all of X counts as error and transform "
                f"gives no column. Raise error_weight from {self.error_weight_:.3g}.",
                UserWarning,
            )
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Fit each row alone to the components, by least absolute deviations.

        A ridge, which the nuclear norm implies, keeps weak components from fitting
        errors. Training rows get their part of ``low_rank_``, as far as ``tol`` allows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            New or training rows, which may hold gross errors and NaN.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            The coordinates along ``components_``.
        """
        check_is_fitted(self)
        return fit_rows(
            self._validated(X, reset=False),
            self.components_,
            self.error_weight_ * self.singular_values_,
            self._largest_row,
            self._row_tol,
        )

    def inverse_transform(self, X: ArrayLike) -> np.ndarray:
        """Return the clean rows that have these coordinates.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_components)
            Coordinates, as `transform` gives them.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            ``X @ components_``.
        """
        check_is_fitted(self)
        codes = check_array(gathered(X, self), ensure_min_features=0, input_name="X")
        if codes.shape[1] != self.n_components_:
            raise ValueError(
                f"X has {codes.shape[1]} columns, but the model {self.n_components_} "
                "components. Pass the output of transform."
            )
        return codes @ self.components_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _validated(self, X: ArrayLike, *, reset: bool) -> np.ndarray:
        X = gathered(X, self)
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(float), np.nan)
        return validate_data(
            self,
            X,
            reset=reset,
            dtype=np.float64,
            order="C",
            ensure_all_finite="allow-nan",
        )

    def _last_fit(self, X: np.ndarray) -> State | None:
        if not self.warm_start or np.shape(getattr(self, "low_rank_", ())) != X.shape:
            return None
        # A start that fits worse than zero is from other data.
        if np.nansum(np.abs(X - self.low_rank_) - np.abs(X)) > 0:
            return None
        return State([self.low_rank_], *self._resume)
