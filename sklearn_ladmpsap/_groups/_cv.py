"""The fit with ``alpha`` chosen by cross-validation along a path."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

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

from .._checks import check_option, check_verbose
from .._fitting import atomic, warn
from ._estimator import AtOneAlpha, GroupModel, read_problem
from ._folds import make_splits
from ._inputs import warn_of_row_order
from ._scoring import Metric, Scorer
from ._search import FoldPath, WholePath, follow_all
from ._selection import (
    best_positions,
    make_alphas,
    standard_errors,
    warn_of_short_path,
)
from .solver import Solver

if TYPE_CHECKING:
    from typing_extensions import Self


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
        X : array-like, sparse matrix or Dask array of shape (n_samples, n_features)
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
        check_verbose(self.verbose)
        problem, table = read_problem(
            self, X, y, sample_weight, max(self.verbose - 1, 0)
        )
        warn_of_row_order(X, **params)
        loss = problem.loss
        weights = None if sample_weight is None else loss.sample_weight
        split_params, score_params = self._route(weights, params)
        # A scorer of survival may read the columns of y by the caller's own names.
        targets = y if loss.y.dtype.names else loss.y
        scoring = partial(Scorer, self._scorer(), score_params, table, targets)
        # A metric always uses the weights, and routing may keep them from a scorer.
        weighted = weights is None or "sample_weight" in score_params
        named = weighted and not callable(self.scoring)
        metric = self._metrics.get(self.scoring) if named else None
        splits = make_splits(self, self.cv, table, loss, split_params)
        with problem.threads():
            solver = Solver(problem, reused=True)
            self.alphas_ = make_alphas(self.alphas, self.eps, solver)
        path = WholePath(solver, self.alphas_, self.verbose)
        folds = [
            FoldPath(
                self._single(),
                self.alphas_,
                metric,
                scoring,
                split,
                f"fold {k + 1}/{len(splits)}",
            )
            for k, split in enumerate(splits)
        ]
        stacked = follow_all(path, folds, self.n_jobs)
        if stacked.unweighted.any():
            warn(
                f"The scoring {self.scoring} does not support sample_weight, so the "
                "fits are weighted and the scores are not. Give it that parameter.",
                UserWarning,
            )
        self.scores_, self.folds_converged_ = stacked.scores, stacked.converged
        self._score_errors = standard_errors(self.scores_, splits)
        best, chosen = path.choose(
            best_positions(self.scores_, self._score_errors, self.selection)
        )
        self.alpha_ = float(self.alphas_[best])
        warn_of_short_path(self.alphas_, self.scores_, best)
        self.selection_frequency_ = stacked.selected[:, best].mean(axis=0)
        notes = _shortfalls(
            stacked.converged, stacked.gaps, sum(path.missed) - path.missed[best]
        )
        self._conclude(solver, chosen, *notes)
        self.coef_path_ = path.coefficients.reshape(-1, *self.coef_.shape)
        self.group_norms_path_ = path.norms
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

    def _scorer(self) -> Any:
        if not (isinstance(self.scoring, str | None) or callable(self.scoring)):
            raise ValueError("scoring must be one scorer: a name, a callable or None.")
        return check_scoring(self, self.scoring)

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

    def _single(self) -> AtOneAlpha:
        model = self._at_one_alpha()
        shared = set(model.get_params()) & set(vars(self)) - {"groups"}
        model.set_params(**{name: getattr(self, name) for name in shared})
        model.n_features_in_ = self.n_features_in_
        return model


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
