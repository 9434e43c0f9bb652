"""What cross-validation needs to know of the pathway and the group estimators."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, clone

from ..._groups._estimator import GroupModel
from ..._groups._folds import shuffled_splits
from ..._groups._inputs import read_table
from ..._groups._lookup import gene_names, group_names
from ..._groups.design import Storage
from ..._matching import match_columns
from ..._study import Classes, Number, Outcome, Recipe, Survival
from ..._study import read_table as read_any_table
from ..._study._sets import lay_sets, match_sets
from ...logistic import OverlapGroupLogisticRegressionCV
from ...logistic._base import GroupClassifier
from ...regression import OverlapGroupLassoCV
from ...survival import OverlapGroupCoxCV
from ...survival._base import GroupCox
from ..model import PathwayModel


class Inputs(NamedTuple):
    """Some samples as a fitted model sees them, and its sets."""

    genes: Storage
    gene_names: np.ndarray
    covariates: np.ndarray
    set_names: np.ndarray
    members: sparse.csr_array
    selected: np.ndarray  # names


class PathwayFamily:
    def __init__(self, model: PathwayModel) -> None:
        self.model, self.outcome = model, model._outcome
        self.has_sets = model.gene_sets is not None

    def without_sets(self) -> BaseEstimator:
        return clone(self.model).set_params(gene_sets=None, pathways_only=False)

    def fit(self, model: Any, X: Any, y: Any, groups: np.ndarray | None) -> None:
        model.fit(X, y, groups=groups)

    def inputs(self, model: Any, X: Any) -> Inputs:
        recipe, (genes, covariates) = Recipe(**model._recipe), model._read(X)
        matched = match_sets(model._gene_sets, read_any_table(X, model.feature_names))
        sets = lay_sets(matched, {}, recipe.genes, (model.min_size, model.max_size))
        names, selected = recipe.names[recipe.genes], model.selected_groups_
        return Inputs(genes, names, covariates, sets.names, sets.members, selected)


class GroupFamily:
    """The unpenalised columns are the covariates, and the lasso has no sets."""

    def __init__(self, model: GroupModel) -> None:
        self.model, self.has_sets = model, model.groups is not None
        self.outcome: type[Outcome] = Number
        self._tuned: type[GroupModel] = OverlapGroupLassoCV
        if isinstance(model, GroupClassifier):
            self.outcome, self._tuned = Classes, OverlapGroupLogisticRegressionCV
        elif isinstance(model, GroupCox):
            self.outcome, self._tuned = Survival, OverlapGroupCoxCV

    def without_sets(self) -> BaseEstimator:
        """An ``alpha`` that suits groups does not suit the lasso, so it is chosen."""
        rival, own = self._tuned(), self.model.get_params(deep=False)
        of_groups = {"groups", "group_weights", "ungrouped", "alphas", "solver"}
        shared = (own.keys() & rival.get_params().keys()) - of_groups
        return clone(rival.set_params(**{name: own[name] for name in shared}))

    def fit(self, model: Any, X: Any, y: Any, groups: np.ndarray | None) -> None:
        if groups is not None and hasattr(model, "cv"):
            rng, loss = np.random.default_rng(0), self.outcome(y, groups.size).loss
            model.set_params(cv=shuffled_splits(model.cv, X, loss, groups, rng))
        model.fit(X, y)

    def inputs(self, model: Any, X: Any) -> Inputs:
        storage = read_table(model, X, reset=False).storage
        names, width = np.array(gene_names(model), dtype=object), storage.shape[1]
        labels = getattr(model, "feature_names_in_", None), getattr(X, "columns", None)
        free = np.unique(match_columns(model.unpenalized, width, *labels))
        genes = np.delete(np.arange(width), free)
        covariates = np.zeros((storage.shape[0], 0))
        if free.size:
            covariates, storage = (
                storage.take(free).dense(slice(None)),
                storage.take(genes),
            )
        columns, starts = (
            model._group_columns,
            np.append(0, model._group_sizes.cumsum()),
        )
        parts = np.ones(columns.size), columns, starts
        members = sparse.csr_array(parts, shape=(starts.size - 1, width))[:, genes]
        (kept,) = np.nonzero(np.diff(members.indptr) * self.has_sets)
        sets = group_names(model)
        selected = sets[model.group_norms_ > 0]
        return Inputs(
            storage, names[genes], covariates, sets[kept], members[kept], selected
        )


Family = PathwayFamily | GroupFamily


def family_of(model: BaseEstimator) -> Family:
    if isinstance(model, PathwayModel):
        return PathwayFamily(model)
    if isinstance(model, GroupModel):
        return GroupFamily(model)
    raise ValueError(
        "estimator must be a pathway estimator such as PathwayClassifier, an "
        "overlapping-group estimator, or a Pipeline that ends in one; got "
        f"{type(model).__name__}. The pathway estimators and the ...CV classes tune "
        "themselves inside each fold, and need no search."
    )
