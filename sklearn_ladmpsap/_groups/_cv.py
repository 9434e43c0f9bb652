"""The fit with ``alpha`` chosen by cross-validation along a path."""

from __future__ import annotations

from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import is_classifier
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
from ._estimator import AtOneAlpha, GroupModel, Samples
from ._solve import Solution, Solver
from ._structure import Structure

if TYPE_CHECKING:
    from typing_extensions import Self


class AlongAPath(GroupModel):
    """The fit along a path, with ``alpha`` chosen by cross-validation."""

    #: The class that fits a fold, and that the scorer sees.
    _at_one_alpha: type[AtOneAlpha]

    @atomic
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Score the path on each fold, and fit the whole data at the best ``alpha``.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,)
            Their targets.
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
        samples, structure = self._prepare(X, y, sample_weight)
        scorer = self._scorer()
        split_params, score_params = self._route(
            scorer, None if sample_weight is None else samples.weights, params
        )
        cv = check_cv(self.cv, samples.y, classifier=is_classifier(self))
        splits = list(cv.split(samples.X, samples.y, **split_params))
        if not splits:
            raise ValueError("cv gave no split; a generator serves one fit only.")
        solver = self._solver(samples, structure)
        self.alphas_ = self._alphas(solver)
        folds = Parallel(self.n_jobs)(
            delayed(_score_fold)(
                self._single(),
                samples,
                structure,
                split,
                self.alphas_,
                scorer,
                score_params,
            )
            for split in splits
        )
        stacked = map(np.array, zip(*folds, strict=True))
        self.scores_, self.folds_converged_, gaps, selected = stacked
        best, chosen, n_missed = self._follow_path(solver)
        self.alpha_ = float(self.alphas_[best])
        self.selection_frequency_ = selected[:, best].mean(axis=0)
        notes = _shortfalls(self.folds_converged_, gaps, n_missed)
        self._conclude(solver, chosen, *notes)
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

    def _follow_path(self, solver: Solver) -> tuple[int, Solution, int]:
        """Fit the whole data; return the choice, and how many other fits fell short."""
        tied = _best_scores(self.scores_.mean(axis=0))
        coefficients, norms, missed = [], [], []
        choice: tuple[int, Solution] | None = None
        for k, solution in enumerate(solver.path(self.alphas_)):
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

    def _alphas(self, solver: Solver) -> np.ndarray:
        check_real("eps", self.eps, 0, 1, strict=True)
        count: Any = self.alphas
        if np.ndim(count) == 0:
            check_integer("alphas", count)
        else:
            alphas = real_array("alphas", self.alphas)
            if alphas.ndim != 1 or alphas.min() < 0:
                raise ValueError("alphas must be a count, or a list of numbers >= 0.")
            count = alphas.size
        size = 16 * count * self.n_features_in_ * solver.loss.shape[1]
        require_memory(size, "coef_path_", "Ask for fewer alphas.")
        if np.ndim(self.alphas):
            return np.sort(alphas)[::-1].copy()
        # Where no feature can leave zero, any alpha is as good as another.
        return (solver.alpha_max() or 1.0) * np.geomspace(1, self.eps, count)

    def _single(self) -> AtOneAlpha:
        model = self._at_one_alpha()
        shared = set(model.get_params()) & set(vars(self)) - {"groups"}
        model.set_params(**{name: getattr(self, name) for name in shared})
        model.n_features_in_ = self.n_features_in_
        return model


def _score_fold(
    model: AtOneAlpha,
    samples: Samples,
    structure: Structure,
    split: tuple[np.ndarray, np.ndarray],
    alphas: np.ndarray,
    scorer: Any,
    params: dict[str, Any],
) -> list[np.ndarray]:
    """Return the score, convergence, relative gap and selection at each alpha."""
    (X, y, _), (train, test) = samples, split
    try:
        solver = model._solver(samples.take(train), structure)
    except ValueError as error:
        raise ValueError(f"In a training fold of cv, {error}") from error
    X_test, unseen = X[test], np.setdiff1d(y[test], y[train]).tolist()
    params = {
        name: np.asarray(value)[test] if np.shape(value)[:1] == y.shape else value
        for name, value in params.items()
    }
    rows = []
    for model.alpha, solution in zip(alphas, solver.path(alphas), strict=True):
        model._adopt(solver, solution)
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
    return [np.array(values) for values in zip(*rows, strict=True)]


def _best_scores(scores: np.ndarray) -> np.ndarray:
    if np.isnan(scores).all():
        raise ValueError(
            "scoring gave NaN on some fold at every alpha; choose a cv whose test "
            "folds hold every class."
        )
    return np.isclose(scores, np.nanmax(scores), rtol=1e-12, atol=0)


def _shortfalls(converged: np.ndarray, gaps: np.ndarray, n_missed: int) -> list[str]:
    notes = [
        f"Fold {k} did not converge at {np.sum(~converged[k])} of the alphas; its "
        f"largest relative gap is {gaps[k].max():.2g}."
        for k in np.flatnonzero(~converged.all(axis=1))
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
