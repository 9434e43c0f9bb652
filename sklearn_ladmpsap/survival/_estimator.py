"""The Cox model at one value of ``alpha``."""

from __future__ import annotations

from typing import Any

from .._groups._estimator import AtOneAlpha
from ._base import GroupCox


class OverlapGroupCox(GroupCox, AtOneAlpha):
    """Cox regression that selects among overlapping groups of features.

    For times to an event, some of them censored, it minimises

    .. math::
        \\frac1n \\sum_{i \\text{ with an event}} \\Big[
        \\log \\sum_{t_j \\ge t_i} e^{w \\cdot x_j} - w \\cdot x_i \\Big]
        + \\alpha (1 - \\rho) \\sum_g c_g \\|w_g\\|_2 + \\alpha \\rho \\|w\\|_1,

    where :math:`c_g` are the ``group_weights`` and :math:`\\rho` is ``l1_ratio``. There
    is no intercept. The penalty depends on the features' units, so standardise them
    first.

    ``y`` is a table with the columns ``event`` and ``time``, or scikit-survival's
    structured array of the event and then the time. Two more columns are optional. With
    ``entry``, a sample is at risk only after that time. With ``stratum``, each stratum
    has its own baseline hazard, and the inner sum stays within it.

    Read more in the :ref:`guide <logistic>`.

    Parameters
    ----------
    groups : list of lists, dict or None, default=None
        Each group's members: column positions, or column names if ``X`` has them. A
        dict names the groups. Names that ``X`` lacks are left out (see ``coverage_``).
        A group listed twice counts twice. ``None`` makes each feature a group.
    alpha : float, default=0.01
        The strength of the penalty, the paper's :math:`\\mu`.
    group_weights : "sqrt_size", array-like, dict or None, default=None
        :math:`c_g`: all 1, the root of the number of members found, or one number per
        group. A dict or a Series is read by name. 0 leaves a group unpenalised.
    ungrouped : {"singleton", "unpenalized", "drop"}, default="singleton"
        A feature in no group is a group of its own, is free, or has coefficient 0.
    unpenalized : list of columns, default=None
        Columns that are always in the model and free of all penalty, such as clinical
        covariates: names, positions or a mask. They leave any group that lists them.
    overlap : {"zero_groups", "latent"}, default="zero_groups"
        With ``"zero_groups"``, the penalty above, a group that is zero zeroes all its
        features. With ``"latent"``, :math:`w` is a sum of one part per group, the
        parts' norms are penalised, and the support is a union of groups. Groups with
        the same members and weight share their part evenly.
    l1_ratio : float, default=0.0
        The share of ``alpha`` that goes to the :math:`\\ell_1` norm of the penalised
        features.
    ties : {"efron", "breslow"}, default="efron"
        The treatment of events at one time. The formula above is Breslow's, with which
        a whole sample weight is the same as repeating the sample. Efron's is nearer to
        the exact likelihood; as in R, it gives tied events their mean weight.
    refit_selected : bool, default=False
        Replace ``coef_`` and ``intercept_`` by an unpenalised fit on the selected
        features. The other attributes describe the penalised fit.
    solver : {"auto", "paper"}, default="auto"
        The fast path, or the paper's Algorithm 3 with its constants and stopping rule.
    tol : float, default=1e-6
        ``"auto"`` stops when ``dual_gap_ <= tol * objective_``.
    max_iter : int, default=10_000
        The most iterations.
    warm_start : bool, default=False
        Start from the last fit's solution.
    verbose : int, default=0
        Print progress.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients, with exact zeros.
    event_times_ : ndarray of shape (n_times,)
        The distinct times of the events seen in ``fit``, stratum after stratum.
    log_cumulative_hazard_ : ndarray of shape (n_times,)
        Breslow's estimate at those times, for a sample whose features are zero.
    event_strata_ : ndarray of shape (n_times,) or None
        The stratum of each of those times, if ``y`` had strata.
    strata_ : ndarray of shape (n_strata,) or None
        The strata's labels.
    unique_times_ : ndarray of shape (n_unique_times,)
        All distinct times seen in ``fit``, censored ones too.
    group_names_ : ndarray of shape (n_groups,)
        The dict's names, or else the groups' positions.
    group_norms_ : ndarray of shape (n_groups,)
        The norm of each group's coefficients, or of its latent part.
    selected_groups_ : ndarray
        The entries of ``group_names_`` whose norm is not zero.
    coverage_ : ndarray of shape (n_groups,)
        The share of each group's members found in ``X``. A group at 0 is skipped.
    objective_ : float
        The objective at the penalised solution.
    dual_gap_ : float
        ``objective_`` minus a lower bound on the optimum.
    n_iter_ : int
        The number of the engine's iterations.
    converged_ : bool
        Whether the stopping rule passed, for the refit too.
    history_ : dict of ndarray
        The measures of each iteration. ``"newton_steps"`` is a running count of the
        steps that Newton's method took between them.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if ``X`` had strings for names.

    See Also
    --------
    OverlapGroupCoxCV : Chooses ``alpha`` by cross-validation.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 6))
    >>> time = rng.exponential(np.exp(-X[:, 0] - X[:, 1]))
    >>> y = np.rec.fromarrays([time < 2, time.clip(max=2)], names="event,time")
    >>> groups = {"left": [0, 1, 2], "middle": [2, 3, 4], "right": [4, 5]}
    >>> model = OverlapGroupCox(groups, alpha=0.1).fit(X, y)
    >>> model.selected_groups_.tolist()
    ['left']
    >>> model.get_support(indices=True).tolist()
    [0, 1]
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        alpha: float = 0.01,
        group_weights: Any = None,
        ungrouped: str = "singleton",
        unpenalized: Any = None,
        overlap: str = "zero_groups",
        l1_ratio: float = 0.0,
        ties: str = "efron",
        refit_selected: bool = False,
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 10_000,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.groups = groups
        self.alpha = alpha
        self.group_weights = group_weights
        self.ungrouped = ungrouped
        self.unpenalized = unpenalized
        self.overlap = overlap
        self.l1_ratio = l1_ratio
        self.ties = ties
        self.refit_selected = refit_selected
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
