"""The regressor with ``alpha`` chosen by cross-validation along a path."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._groups._cv import AlongAPath
from .._groups._scoring import log_likelihood
from ._base import GroupRegressor
from ._estimator import OverlapGroupLasso


class OverlapGroupLassoCV(GroupRegressor, AlongAPath):
    """:class:`OverlapGroupLasso` with a cross-validated ``alpha``.

    Each fold, and then the whole data, minimises

    .. math::
        \\tfrac12 \\operatorname{mean}_i (y_i - w \\cdot x_i - b)^2
        + \\alpha (1 - \\rho) \\sum_g c_g \\|w_g\\|_2 + \\alpha \\rho \\|w\\|_1

    along a warm-started path of :math:`\\alpha`. The best mean score wins, and of equal
    scores the largest :math:`\\alpha` that selects a feature. Parameters and
    attributes not listed here are those of
    :class:`OverlapGroupLasso`.

    Read more in the :ref:`guide <logistic>`.

    Parameters
    ----------
    groups : list of lists, dict or None, default=None
        The groups of *features*. A splitter's groups of samples go to :meth:`fit`.
    alphas : int or array-like, default=30
        The values, or how many: evenly spaced in logarithm, down from an ``alpha``
        that just zeroes every penalised coefficient.
    eps : float, default=0.01
        The last ``alpha`` over the first, when ``alphas`` is a count.
    cv : int, splitter, iterable or None, default=None
        As in scikit-learn; the default is five folds, not shuffled.
    scoring : str, callable or None, default=None
        As in scikit-learn; the default is minus the mean squared error.
    selection : {"best", "one_se"}, default="best"
        Take the best mean score, or the largest ``alpha`` whose mean is within one
        standard error of it, which selects fewer groups.
    n_jobs : int, optional
        The number of folds fitted at once, through joblib. Large problems instead run
        their folds side by side, on up to two threads.
    verbose : int, default=0
        1 shows the fold and ``alpha`` as the paths go; 2, the engine's runs too.

    Attributes
    ----------
    alpha_ : float
        The chosen value, at which the whole data is fitted.
    alphas_ : ndarray of shape (n_alphas,)
        The values, largest first.
    scores_ : ndarray of shape (n_folds, n_alphas)
        The held-out scores.
    coef_path_ : ndarray of shape (n_alphas, n_features)
        The penalised coefficients on the whole data.
    group_norms_path_ : ndarray of shape (n_alphas, n_groups)
        Their group norms.
    selection_frequency_ : ndarray of shape (n_groups,)
        The share of folds that select each group at ``alpha_``. It is no test: see
        :func:`~sklearn_ladmpsap.pathways.stability_selection`.
    folds_converged_ : ndarray of shape (n_folds, n_alphas)
        Which of the folds' fits converged.
    converged_ : bool
        Whether every fit did. If not, one warning says which.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).standard_normal((200, 6))
    >>> y = X[:, 0] + X[:, 1]
    >>> groups = {"left": [0, 1, 2], "middle": [2, 3, 4], "right": [4, 5]}
    >>> model = OverlapGroupLassoCV(groups, alphas=10).fit(X, y)
    >>> model.selection_frequency_.tolist()
    [1.0, 0.0, 0.0]
    """

    _at_one_alpha = OverlapGroupLasso
    _metrics = {None: log_likelihood, "neg_mean_squared_error": log_likelihood}

    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: int | ArrayLike = 30,
        eps: float = 0.01,
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        selection: str = "best",
        n_jobs: int | None = None,
        group_weights: Any = None,
        ungrouped: str = "singleton",
        unpenalized: Any = None,
        overlap: str = "zero_groups",
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        refit_selected: bool = False,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.scoring = scoring
        self.selection = selection
        self.n_jobs = n_jobs
        self.group_weights = group_weights
        self.ungrouped = ungrouped
        self.unpenalized = unpenalized
        self.overlap = overlap
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.refit_selected = refit_selected
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
