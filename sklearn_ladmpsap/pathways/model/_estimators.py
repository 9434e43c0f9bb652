"""A pathway estimator for each kind of outcome."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from ..._groups._loss import Loss
from ..._study import Classes, Number, Survival
from ...logistic._base import LinearClassifier
from ...logistic._loss import LogLoss
from ...survival._base import ProportionalHazards
from ...survival._loss import Cox
from ._base import PathwayModel


class PathwayClassifier(LinearClassifier, PathwayModel):
    """Predict a class from gene expression, and say which pathways to believe.

    The coefficients :math:`w` of the scaled genes are a sum of parts: :math:`v_g` on
    the genes of each set, :math:`u` on single genes, and a diffuse background
    :math:`d`. With the mean logistic loss :math:`\\ell`, the fit minimises

    .. math::
        \\ell\\Big(\\sum_g v_g + u + d\\Big) + \\alpha \\Big(
        \\sum_g c_g \\|v_g\\|_2 + c_u \\|u\\|_1 + c_d \\|d\\|_2 \\Big).

    The intercept and the covariates are not penalised. The scaling, the weights
    :math:`c` and :math:`\\alpha` are all learnt in :meth:`fit`.

    Read more in the :ref:`guide <pathways>`.

    Parameters
    ----------
    gene_sets : path, dict or None, default=None
        A file of gene sets, which :meth:`fit` reads, or a dict from each set's name to
        its genes. With None there are only single genes and the background.
    min_size : int, default=5
        Sets with fewer members in X are left out.
    max_size : int or None, default=500
        Sets with more members in X are left out.
    covariates : list of str or int, optional
        Columns of X or of an AnnData's ``obs``, such as age or batch. They are always
        in the model, and the report adjusts for them. Text and categories get a
        coefficient for each level. Columns of ``obs`` count as the last columns of X.
    pathways_only : bool, default=False
        Whether to do without single genes and the background.
    counts : "auto" or bool, default="auto"
        Whether to filter, normalise and log X as counts. ``"auto"`` does so for whole
        numbers and for estimated counts.
    feature_names : array-like of str, optional
        The columns of an X that has no names, such as ``adata.var_names``.
    cv : int, splitter or iterable, default=5
        The folds on which ``alpha`` is chosen. A count of folds is shuffled and
        stratified, and keeps each of the ``groups`` of :meth:`fit` whole.
    n_jobs : int, optional
        The number of threads for the folds and the report.
    verbose : int, default=0
        1 shows the progress of the fit and of the report.
    random_state : int, RandomState or None, default=0
        Seeds the folds, the weights :math:`c` and the report.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        Per column of X, in the units of the logged input; 0 for a categorical column,
        and for a gene that is hardly counted.
    category_coef_ : dict
        For each categorical covariate, the coefficient of each level.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts.
    selected_groups_ : ndarray
        The names of the sets that the model uses. This is no test; see :meth:`report`.
    signal_found_ : bool
        Whether the genes did better than chance. If not, :meth:`fit` warns, selects no
        pathway, and keeps only a faint background, so that samples are still ranked.
    counts_ : bool
        Whether X was taken for counts.
    alpha_ : float
        The chosen strength of the penalty.
    objective_ : float
        The objective at the returned coefficients.
    dual_gap_ : float
        A bound on how far ``objective_`` is above the optimum at ``alpha_``.
    converged_ : bool
        Whether that gap is at most a millionth of the objective.
    n_iter_ : int
        The engine's iterations in the final fit.
    history_ : dict
        The engine's measures in the final fit.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had text for names.

    Examples
    --------
    >>> from sklearn_ladmpsap.datasets import make_pathway_study
    >>> X, y, gene_sets, planted = make_pathway_study(random_state=0)
    >>> model = PathwayClassifier(gene_sets).fit(X, y)
    >>> table = model.report(X, y)
    >>> sorted(table.name[table.fdr < 0.05]) == planted
    True
    """

    _outcome = Classes

    def _background_price(self, loss: Loss) -> float:
        # Several classes differ in many ways at once, which a few sets cannot hold.
        assert isinstance(loss, LogLoss)
        return 1.0 if len(loss.classes) == 2 else 0.9

    def _keep(self, loss: Loss, intercept: np.ndarray, scores: np.ndarray) -> None:
        assert isinstance(loss, LogLoss)
        self.classes_, self.intercept_ = loss.classes, intercept


class PathwayRegressor(RegressorMixin, PathwayModel):
    """Predict a number from gene expression, and say which pathways to believe.

    The fit minimises

    .. math::
        \\frac1{2n} \\sum_i (y_i - w \\cdot x_i - b)^2 + \\alpha \\Big(
        \\sum_g c_g \\|v_g\\|_2 + c_u \\|u\\|_1 + c_d \\|d\\|_2 \\Big),
        \\qquad w = \\sum_g v_g + u + d.

    The penalty, the parameters, and the attributes not listed here are those of
    :class:`PathwayClassifier`. Read more in the :ref:`guide <pathways>`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Per column of X, in the units of the logged input; 0 for a categorical column.
    intercept_ : float
        The intercept :math:`b`.

    Examples
    --------
    >>> from sklearn_ladmpsap.datasets import make_pathway_study
    >>> X, y, gene_sets, planted = make_pathway_study(outcome="number", random_state=0)
    >>> model = PathwayRegressor(gene_sets).fit(X, y)
    >>> set(planted) <= set(model.selected_groups_)
    True
    """

    _outcome = Number

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return :math:`w \\cdot x + b`.

        Parameters
        ----------
        X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
            The samples, with the columns that ``fit`` saw.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._linear(X)[:, 0] + self.intercept_

    def _keep(self, loss: Loss, intercept: np.ndarray, scores: np.ndarray) -> None:
        self.intercept_ = float(intercept[0])


class PathwaySurvival(ProportionalHazards, PathwayModel):
    """Predict survival from gene expression, and say which pathways to believe.

    The fit minimises Cox's loss, with Efron's treatment of tied times:

    .. math::
        \\frac1n \\sum_{i \\text{ with an event}} \\Big[
        \\log \\sum_{t_j \\ge t_i} e^{w \\cdot x_j} - w \\cdot x_i \\Big]
        + \\alpha \\Big(\\sum_g c_g \\|v_g\\|_2 + c_u \\|u\\|_1 + c_d \\|d\\|_2 \\Big),
        \\qquad w = \\sum_g v_g + u + d.

    ``y`` is a table with the columns ``event`` and ``time``, and perhaps ``entry`` and
    ``stratum``, or scikit-survival's structured array. The penalty, the parameters, and
    the attributes not listed here are those of :class:`PathwayClassifier`; there is no
    intercept. Read more in the :ref:`guide <pathways>`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The log hazard ratio per unit of each logged column; 0 for a categorical one.
    event_times_ : ndarray of shape (n_times,)
        The distinct times of the events in ``fit``.
    log_cumulative_hazard_ : ndarray of shape (n_times,)
        Breslow's baseline at each of them.
    unique_times_, strata_, event_strata_ : ndarray
        As in :class:`OverlapGroupCox`.

    Examples
    --------
    >>> from sklearn_ladmpsap.datasets import make_pathway_study
    >>> X, y, gene_sets, _ = make_pathway_study(outcome="survival", random_state=0)
    >>> model = PathwaySurvival(gene_sets).fit(X, y)
    >>> model.predict_survival(X[:3], times=[1, 5]).shape
    (3, 2)
    """

    _outcome = Survival

    def _background_price(self, loss: Loss) -> float:
        # Survival depends thinly on many genes, so the background is cheaper.
        return 0.7

    def _keep(self, loss: Loss, intercept: np.ndarray, scores: np.ndarray) -> None:
        assert isinstance(loss, Cox)
        self._keep_baseline(loss, scores)
