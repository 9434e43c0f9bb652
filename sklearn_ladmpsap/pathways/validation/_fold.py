"""Learn everything on a fold's training samples, and predict its test samples."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from ..._checks import require_memory
from ..._groups._folds import Split
from ..._study import Outcome, covariate_scores
from .._pipelines import take_rows
from ._families import Family
from ._single_sets import random_sets, set_scores


class Fold(NamedTuple):
    """Predictions have a row per test sample, and the outputs on their last axis."""

    #: By the name of a row of ``scores``.
    models: dict[str, np.ndarray]
    #: Of the covariates alone, or of nothing; for the folds that lack a set.
    null: np.ndarray
    #: With a column for each set, and then for each random set in order of size.
    singles: np.ndarray
    sizes: dict[Any, int]  # by the name of each set
    random_sizes: list[int]
    selected: list[Any]
    warnings: list[tuple[str, type[Warning]]]


def run_fold(
    steps: Pipeline | None,
    family: Family,
    X: Any,
    y: Any,
    outcome: Outcome,
    groups: np.ndarray | None,
    split: Split,
    seed: int,
) -> Fold:
    train, test = split
    # The estimator gets the caller's own y, which its scorer may expect.
    training, y = outcome.take(train), take_rows(y, train)
    if training.loss.shape[1] != outcome.loss.shape[1]:
        raise ValueError(
            "A training fold of cv lacks a class of y. Use stratified folds, or drop "
            "the rarest class."
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if steps is not None:
            steps = clone(steps)
            seen = steps.fit_transform(take_rows(X, train), y)
            X = steps.transform(X)
        else:
            seen = take_rows(X, train)
        new, own = take_rows(X, test), None if groups is None else groups[train]

        def predict(model: Any) -> np.ndarray:
            family.fit(model, seen, y, own)
            return outcome.predictions(model, new, seen)

        models = {"model": predict(model := clone(family.model))}
        said = [(str(warning.message), warning.category) for warning in caught]
        # What follows would repeat those warnings, or warn of models not the user's.
        models["without_sets"] = (
            predict(family.without_sets()) if family.has_sets else models["model"]
        )
        inputs = family.inputs(model, X)

    null = covariate_scores(inputs.covariates, training.loss, train)
    baseline = outcome.from_scores(null[test])
    if inputs.covariates.size:
        models["covariates"] = baseline
    sizes = np.diff(inputs.members.indptr)
    singles, random = np.zeros((test.size, 0, null.shape[1])), {}
    if sizes.size:
        random = random_sets(inputs.gene_names, sizes, seed)
        sets = np.split(inputs.members.indices, inputs.members.indptr[1:-1])
        sets += [members for drawn in random.values() for members in drawn]
        size = 40 * len(sets) * null.size
        require_memory(size, "Scoring each set", "Give fewer sets or samples.")
        singles = outcome.from_scores(
            set_scores(inputs, sets, training.loss, null, split)
        )
    by_name = dict(zip(inputs.set_names.tolist(), sizes.tolist(), strict=True))
    return Fold(
        models, baseline, singles, by_name, [*random], inputs.selected.tolist(), said
    )
