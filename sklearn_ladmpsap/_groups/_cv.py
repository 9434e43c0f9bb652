"""The fit with ``alpha`` chosen by cross-validation along a path."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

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

from .._checks import (
    check_integer,
    check_option,
    check_real,
    real_array,
    require_memory,
)
from .._fitting import atomic, warn
from .._parallel import run_all
from ._estimator import AtOneAlpha, GroupModel, Samples
from ._scoring import Metric, Scorer
from ._solve import Solution, Solver
from ._structure import Structure

if TYPE_CHECKING:
    from typing_extensions import Self

# Columns are taken to be in different units below this ratio of their deviations.
_SCALES_APART = 0.01


class AlongAPath(GroupModel):
    """The fit along a path, with ``alpha`` chosen by cross-validation."""

    #: The class that fits a fold, and that the scorer sees.
    _at_one_alpha: type[AtOneAlpha]
    #: By the value of ``scoring``, the scores that need only the linear predictions.
    _metrics: ClassVar[dict[str | None, Metric]]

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
        check_option("selection", self.selection, ("best", "one_se"))
        samples, structure = self._prepare(X, y, sample_weight)
        scorer = self._scorer()
        weights = None if sample_weight is None else samples.weights
        split_params, score_params = self._route(weights, params)
        cv = check_cv(self.cv, samples.y, classifier=is_classifier(self))
        splits = list(cv.split(samples.X, samples.y, **split_params))
        if not splits:
            raise ValueError("cv gave no split; a generator serves one fit only.")
        solver = self._solver(samples, structure, max(self.verbose - 1, 0))
        self.alphas_ = self._alphas(solver)
        folds = (
            partial(
                _score_fold,
                self._single(),
                (samples, structure, self.alphas_),
                split,
                Scorer(scorer, self._metric(), score_params),
                f"fold {k + 1}/{len(splits)}",
            )
            for k, split in enumerate(splits)
        )
        stacked = _Fold(*map(np.array, zip(*run_all(folds, self.n_jobs), strict=True)))
        if stacked.unweighted.any():
            warn(
                f"The scoring {self.scoring} does not support sample_weight, so the "
                "fits are weighted and the scores are not. Give it that parameter.",
                UserWarning,
            )
        self.scores_, self.folds_converged_ = stacked.scores, stacked.converged
        with solver.threads():
            best, chosen, n_missed = self._follow_path(solver)
        self.alpha_ = float(self.alphas_[best])
        self.selection_frequency_ = stacked.selected[:, best].mean(axis=0)
        notes = _shortfalls(stacked.converged, stacked.gaps, n_missed)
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
        tied = _candidates(self.scores_, self.selection)
        penalised = solver.structure.penalty.column[~solver.structure.penalty.free]
        coefficients, norms, missed = [], [], []
        choice: tuple[int, Solution] | None = None
        path = solver.path(self.alphas_, recorded=tied)
        for k, solution in enumerate(
            _shown(path, self.alphas_, "all data", self.verbose)
        ):
            coefficients.append(
                self._coefficients(solution.coefficients, solver.loss)[0]
            )
            norms.append(solution.group_norms)
            missed.append(not solution.converged)
            if k in tied:
                # Folds can score well at an alpha that leaves the whole data no
                # feature.
                if solution.coefficients[penalised].any():
                    choice = k, solution
                    tied.clear()
                choice = choice or (k, solution)
        assert choice is not None
        self.coef_path_ = np.array(coefficients)
        self.group_norms_path_ = np.array(norms)
        return *choice, sum(missed) - missed[choice[0]]

    def _scorer(self) -> Any:
        if not (isinstance(self.scoring, str | None) or callable(self.scoring)):
            raise ValueError("scoring must be one scorer: a name, a callable or None.")
        return check_scoring(self, self.scoring)

    def _metric(self) -> Metric | None:
        return None if callable(self.scoring) else self._metrics.get(self.scoring)

    def _route(
        self, sample_weight: np.ndarray | None, params: dict[str, Any]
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
        return params, weights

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
        _warn_of_scales(solver.deviations(), self.eps)
        # Where no feature can leave zero, any alpha is as good as another.
        return (solver.alpha_max() or 1.0) * np.geomspace(1, self.eps, count)

    def _single(self) -> AtOneAlpha:
        model = self._at_one_alpha()
        shared = set(model.get_params()) & set(vars(self)) - {"groups"}
        model.set_params(**{name: getattr(self, name) for name in shared})
        model.n_features_in_ = self.n_features_in_
        return model


def _warn_of_scales(deviations: np.ndarray, eps: float) -> None:
    """A column enters at an alpha in proportion to its scale, if the path has it."""
    varying = deviations[deviations > 0]
    if varying.size and np.median(varying) < min(eps, _SCALES_APART) * varying.max():
        warn(
            "The columns of X differ so much in scale that the path of alphas ends "
            "before most of them can enter. Put StandardScaler first, or lower eps.",
            UserWarning,
        )


class _Fold(NamedTuple):
    """An entry per alpha."""

    scores: np.ndarray
    converged: np.ndarray
    gaps: np.ndarray
    selected: np.ndarray
    unweighted: np.ndarray  # The scorer refused the weights.


def _score_fold(
    model: AtOneAlpha,
    problem: tuple[Samples, Structure, np.ndarray],
    split: tuple[np.ndarray, np.ndarray],
    scorer: Scorer,
    label: str,
) -> _Fold:
    (samples, structure, alphas), (train, test) = problem, split
    try:
        solver = model._solver(
            samples.take(train), structure, max(model.verbose - 1, 0)
        )
    except ValueError as error:
        raise ValueError(f"In a training fold of cv, {error}") from error
    scorer.hold_out(samples, test)
    rows, path = [], _shown(solver.path(alphas), alphas, label, model.verbose)
    with solver.threads():
        for model.alpha, solution in zip(alphas, path, strict=True):
            model._adopt(solver, solution)
            outcome = (
                solution.converged,
                solution.relative_gap,
                solution.group_norms > 0,
            )
            rows.append((scorer(model), *outcome, scorer.unweighted))
    return _Fold(*map(np.array, zip(*rows, strict=True)))


def _shown(
    path: Iterator[Solution], alphas: np.ndarray, label: str, verbose: int
) -> Iterator[Solution]:
    """Print a path's ends, and two lines a second; every line if ``verbose > 1``."""
    shown = -math.inf
    for k, solution in enumerate(path, 1):
        due = verbose > 1 or k == alphas.size or time.perf_counter() - shown >= 0.5
        if verbose and due:
            shown = time.perf_counter()
            print(
                f"{label}  alpha {alphas[k - 1]:.4g} ({k}/{alphas.size})  groups "
                f"{np.count_nonzero(solution.group_norms)}  relative gap "
                f"{solution.relative_gap:.2g}",
                flush=True,
            )
        yield solution


def _candidates(scores: np.ndarray, selection: str) -> list[int]:
    """Return the positions on the path that the rule finds equally good."""
    means = scores.mean(axis=0)
    if np.isnan(means).all():
        raise ValueError(
            "scoring gave NaN on some fold at every alpha; choose a cv whose test "
            "folds are larger, and hold every class."
        )
    best = np.flatnonzero(np.isclose(means, np.nanmax(means), rtol=1e-12, atol=0))
    if selection == "one_se":
        error = scores[:, best[0]].std() / math.sqrt(max(len(scores) - 1, 1))
        if (first := int(np.argmax(means >= means[best[0]] - error))) < best[0]:
            return [first]
    return best.tolist()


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


def _from_fit(callee: str) -> MethodMapping:
    return MethodMapping().add(caller="fit", callee=callee)
