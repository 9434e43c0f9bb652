"""The classifier with ``alpha`` chosen by cross-validation along a path."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.parallel import Parallel, delayed

from .._checks import check_integer, check_real, real_array, require_memory
from .._fitting import atomic
from ._base import GroupClassifier
from ._estimator import OverlapGroupLogisticRegression
from ._groups import Structure
from ._outcome import record_outcome
from ._problem import Problem, Solution


class OverlapGroupLogisticRegressionCV(GroupClassifier):
    """:class:`OverlapGroupLogisticRegression` with a cross-validated ``alpha``.

    Each fold, and then the whole data, minimises

    .. math::
        \\operatorname{mean}_i \\log(1 + e^{-y_i (w \\cdot x_i + b)})
        + \\alpha (1 - \\rho) \\sum_g c_g \\|w_g\\|_2 + \\alpha \\rho \\|w\\|_1

    along a warm-started path of :math:`\\alpha`. The best mean score wins, and of equal
    scores the largest :math:`\\alpha` that selects a feature. Parameters and
    attributes not listed here are those of
    :class:`OverlapGroupLogisticRegression`.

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
        As in scikit-learn; the default is five stratified folds.
    scoring : str, callable or None, default=None
        As in scikit-learn; the default is accuracy. On few samples ``"neg_log_loss"``
        is the steadier guide.
    n_jobs : int, optional
        The number of folds fitted at once, through joblib.

    Attributes
    ----------
    alpha_ : float
        The chosen value, at which the whole data is fitted.
    alphas_ : ndarray of shape (n_alphas,)
        The values, largest first.
    scores_ : ndarray of shape (n_folds, n_alphas)
        The held-out scores.
    coef_path_ : ndarray of shape (n_alphas, 1 or n_classes, n_features)
        The penalised coefficients on the whole data.
    group_norms_path_ : ndarray of shape (n_alphas, n_groups)
        Their group norms.
    selection_frequency_ : ndarray of shape (n_groups,)
        The share of folds that select each group at ``alpha_``.
    folds_converged_ : ndarray of shape (n_folds, n_alphas)
        Which of the folds' fits converged.
    converged_ : bool
        Whether every fit did. If not, one warning says which.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).standard_normal((200, 6))
    >>> y = X[:, 0] + X[:, 1] > 0
    >>> groups = {"left": [0, 1, 2], "middle": [2, 3, 4], "right": [4, 5]}
    >>> model = OverlapGroupLogisticRegressionCV(groups, alphas=10, eps=0.2).fit(X, y)
    >>> model.selection_frequency_.tolist()
    [1.0, 0.0, 0.0]
    """

    def __init__(
        self,
        groups: Any = None,
        *,
        alphas: int | ArrayLike = 30,
        eps: float = 0.01,
        cv: Any = None,
        scoring: str | Callable[..., float] | None = None,
        n_jobs: int | None = None,
        group_weights: Any = None,
        ungrouped: str = "singleton",
        overlap: str = "zero_groups",
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        class_weight: Any = None,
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
        self.n_jobs = n_jobs
        self.group_weights = group_weights
        self.ungrouped = ungrouped
        self.overlap = overlap
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.class_weight = class_weight
        self.refit_selected = refit_selected
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose

    @atomic
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> OverlapGroupLogisticRegressionCV:
        """Score the path on each fold, and fit the whole data at the best ``alpha``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            Their labels.
        sample_weight : array-like of shape (n_samples,), optional
            Weights for the fits and the scores. With metadata routing, a scorer gets
            them only on request.
        **params : dict
            ``groups``, for a splitter such as ``GroupKFold``. With metadata routing,
            whatever the splitter and the scorer request.

        Returns
        -------
        self
            The fitted estimator.
        """
        data = X, y, weights, _ = self._prepare(X, y, sample_weight)
        scorer = self._scorer()
        split_params, score_params = self._route(
            scorer, None if sample_weight is None else weights, params
        )
        splits = list(check_cv(self.cv, y, classifier=True).split(X, y, **split_params))
        if not splits:
            raise ValueError("cv gave no split; a generator serves one fit only.")
        problem = self._problem(*data)
        self.alphas_ = self._alphas(problem)
        folds = Parallel(self.n_jobs)(
            delayed(_score_fold)(
                self._single(), data, split, self.alphas_, scorer, score_params
            )
            for split in splits
        )
        self.scores_, self.folds_converged_, gaps, selected = map(
            np.array, zip(*folds, strict=True)
        )
        best, chosen, n_missed = self._follow_path(problem)
        self.alpha_ = float(self.alphas_[best])
        self.selection_frequency_ = selected[:, best].mean(axis=0)
        notes = _shortfalls(self.folds_converged_, gaps, n_missed)
        record_outcome(self, chosen, self._adopt(problem, chosen), *notes)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing of ``fit``'s metadata to the splitter and the scorer.

        Returns
        -------
        MetadataRouter
            The routing.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        router.add(splitter=splitter, method_mapping=_from_fit("split"))
        if self.scoring is not None:
            router.add(scorer=self._scorer(), method_mapping=_from_fit("score"))
        return router

    def _follow_path(self, problem: Problem) -> tuple[int, Solution, int]:
        """Fit the whole data; return the choice, and how many other fits fell short."""
        tied = _best_scores(self.scores_.mean(axis=0))
        coefficients, norms, missed = [], [], []
        choice: tuple[int, Solution] | None = None
        for k, solution in enumerate(problem.path(self.alphas_)):
            coefficients.append(solution.coefficients[:-1].T)
            norms.append(solution.group_norms)
            missed.append(not solution.result.converged)
            # Folds can score well at an alpha that leaves the whole data no feature.
            if tied[k] and (
                choice is None
                or (coefficients[k].any() and not coefficients[choice[0]].any())
            ):
                choice = k, solution
        assert choice is not None
        self.coef_path_ = np.array(coefficients)
        self.group_norms_path_ = np.array(norms)
        return *choice, sum(missed) - missed[choice[0]]

    def _scorer(self) -> Any:
        if self.scoring is None:
            return _accuracy
        if not (isinstance(self.scoring, str) or callable(self.scoring)):
            raise ValueError("scoring must be one scorer: a name, a callable or None.")
        return check_scoring(self, self.scoring)

    def _route(
        self, scorer: Any, sample_weight: Any, params: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the keywords for the splitter and for the scorer."""
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **weights, **params)
            scoring = weights if self.scoring is None else routed.scorer.score
            return routed.splitter.split, scoring
        if others := sorted(set(params) - {"groups"}):
            raise ValueError(
                f"fit takes {others} only with metadata routing; call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        weighs = "sample_weight" in signature(scorer).parameters
        return params, weights if weighs else {}

    def _alphas(self, problem: Problem) -> np.ndarray:
        check_real("eps", self.eps, 0, 1, strict=True)
        count: Any = self.alphas
        if np.ndim(count) == 0:
            check_integer("alphas", count)
        else:
            alphas = real_array("alphas", self.alphas)
            if alphas.ndim != 1 or alphas.min() < 0:
                raise ValueError("alphas must be a count, or a list of numbers >= 0.")
            count = alphas.size
        size = 16 * count * self.n_features_in_ * (problem.classes.size - 1)
        require_memory(size, "coef_path_", "Ask for fewer alphas.")
        if np.ndim(self.alphas):
            return np.sort(alphas)[::-1].copy()
        # Where no feature can leave zero, any alpha is as good as another.
        return (problem.alpha_max() or 1.0) * np.geomspace(1, self.eps, count)

    def _single(self) -> OverlapGroupLogisticRegression:
        """Return the estimator that fits a fold, and that the scorer sees."""
        model = OverlapGroupLogisticRegression()
        shared = set(model.get_params()) & set(vars(self)) - {"groups"}
        model.set_params(**{name: getattr(self, name) for name in shared})
        model.n_features_in_ = self.n_features_in_
        return model


class _Fold(NamedTuple):
    """A row per alpha."""

    scores: tuple[float, ...]
    converged: tuple[bool, ...]
    gaps: tuple[float, ...]
    selected: tuple[np.ndarray, ...]


def _score_fold(
    model: OverlapGroupLogisticRegression,
    data: tuple[Any, np.ndarray, np.ndarray, Structure],
    split: tuple[np.ndarray, np.ndarray],
    alphas: np.ndarray,
    scorer: Any,
    params: dict[str, Any],
) -> _Fold:
    (X, y, weights, structure), (train, test) = data, split
    try:
        problem = model._problem(X[train], y[train], weights[train], structure)
    except ValueError as error:
        raise ValueError(f"In a training fold of cv, {error}") from error
    X_test, unseen = X[test], np.setdiff1d(y[test], problem.classes).tolist()
    params = {
        name: np.asarray(value)[test] if np.shape(value)[:1] == y.shape else value
        for name, value in params.items()
    }
    rows = []
    for model.alpha, solution in zip(alphas, problem.path(alphas), strict=True):
        model._adopt(problem, solution)
        result = solution.result
        gap = result.dual_gap / result.objective
        try:
            score = scorer(model, X_test, y[test], **params)
        except ValueError as error:
            if not unseen:
                raise
            raise ValueError(
                f"A training fold of cv lacks the classes {unseen}, which scoring "
                "needs. Merge or drop such rare classes, or score by accuracy."
            ) from error
        rows.append((score, result.converged, gap, solution.group_norms > 0))
    return _Fold(*zip(*rows, strict=True))


def _best_scores(scores: np.ndarray) -> np.ndarray:
    if np.isnan(scores).all():
        raise ValueError(
            "scoring gave NaN on some fold at every alpha; choose a cv whose test "
            "folds hold every class."
        )
    return np.isclose(scores, np.nanmax(scores), rtol=1e-12, atol=0)


def _shortfalls(converged: np.ndarray, gaps: np.ndarray, n_missed: int) -> list[str]:
    notes = [
        f"Fold {k} did not converge at {np.sum(~done)} of the alphas; its largest "
        f"relative gap is {gaps[k].max():.2g}."
        for k, done in enumerate(converged)
        if not done.all()
    ]
    if n_missed:
        notes.append(f"The whole data's path did not converge at {n_missed} alphas.")
    cure = "Raise max_iter or tol, or leave out the smallest alphas."
    return notes and [*notes, cure]


def _accuracy(model: Any, X: Any, y: np.ndarray, sample_weight: Any = None) -> float:
    weights = np.ones(len(y)) * (1 if sample_weight is None else sample_weight)
    return float(weights @ (model.predict(X) == y) / (weights.sum() or 1))


def _from_fit(callee: str) -> MethodMapping:
    return MethodMapping().add(caller="fit", callee=callee)
