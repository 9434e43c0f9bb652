"""The public function: make the folds, run them, and gather the result."""

from __future__ import annotations

import re
import warnings
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch, check_random_state

from ..._checks import check_verbose, require_memory
from ..._fitting import warn
from ..._groups._folds import group_codes, shuffled_splits
from ..._groups._inputs import require_targets, warn_of_row_order
from ..._groups.design import is_dask_array
from ..._parallel import run_all
from ..._study import Outcome, read_table
from ..._study._table import warn_if_transposed
from ...gene_sets._text import import_pandas
from .._pipelines import take_apart
from .._transformer import PathwayTransformer
from ._families import family_of
from ._fold import Fold, run_fold
from ._tables import model_scores, pooled, set_table


def cross_validate_pathways(
    estimator: BaseEstimator,
    X: ArrayLike,
    y: Any,
    *,
    groups: ArrayLike | str | None = None,
    cv: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    random_state: int | np.random.RandomState | None = 0,
) -> Bunch:
    """Measure how well a model predicts, what its sets add, and which sets predict.

    Each fold fits the estimator, the same kind of model without sets, the covariates
    alone, and a ridge model on each set with the covariates. The held-out predictions
    of all the folds are scored together. Read more in the :ref:`guide <validation>`.

    Parameters
    ----------
    estimator : estimator
        A pathway estimator or a group estimator, alone or last in a Pipeline. It is not
        changed. A group estimator's covariates are its ``unpenalized`` columns, and its
        model without sets is a cross-validated lasso.
    X : table, sparse matrix, Dask array or AnnData of shape (n_samples, n_features)
        The samples, as the estimator takes them.
    y : array-like of shape (n_samples,), or str
        Their outcomes. With an AnnData, this may name one or more columns of ``obs``.
    groups : array-like of shape (n_samples,) or str, optional
        Each sample's patient or donor, whose samples are held out together.
    cv : int, splitter or iterable, optional
        By default five folds. A count of folds is shuffled and stratified.
    n_jobs : int, optional
        The number of folds to fit at once, through joblib.
    verbose : int, default=0
        1 prints a line as each fold ends.
    random_state : int, RandomState or None, default=0
        Seeds the folds and the random sets.

    Returns
    -------
    result : Bunch
        With these attributes.

        ``scores``
            A table with the rows ``"model"``, ``"without_sets"`` and, if there are any,
            ``"covariates"``. It has the ``metric`` (AUC, R² or concordance), the
            ``score``, and its 95% interval from ``low`` to ``high``. ``gain``,
            ``gain_low`` and ``gain_high`` are the model's lead over that row.
        ``predictions``
            Each sample's held-out prediction, with X's index: the second class's
            probability, a column for each of several classes, the number, or the log
            risk relative to the training samples' mean.
        ``pathways``
            A row per set, the best first: its ``name``, ``size`` and held-out
            ``score``; the median ``random_score`` of random sets of its size, and their
            5th and 95th percentiles, ``random_low`` and ``random_high``; its own
            ``percentile`` among them, from 0 to 100; and ``selection_frequency``, the
            share of the folds whose model selects it.
        ``y``
            The checked outcomes, as an array.

    Examples
    --------
    >>> from sklearn_ladmpsap import PathwayClassifier
    >>> from sklearn_ladmpsap.datasets import make_pathway_study
    >>> from sklearn_ladmpsap.pathways import cross_validate_pathways
    >>> X, y, gene_sets, planted = make_pathway_study(
    ...     120, 300, 10, n_planted=1, random_state=0
    ... )
    >>> result = cross_validate_pathways(PathwayClassifier(gene_sets), X, y, cv=3)
    >>> bool(result.scores.loc["model", "low"] > 0.5)
    True
    >>> result.pathways["name"][0] in planted
    True
    """
    check_verbose(verbose)
    pandas = import_pandas("cross_validate_pathways")
    steps, model = take_apart(estimator)
    family = family_of(model)
    require_targets(model, y)
    # The estimator checks the entries. Earlier steps may be there to mend them.
    table = read_table(X, covariates=[])
    y, groups = table.column("y", y), table.column("groups", groups)
    warn_if_transposed(table.matrix, y, None)
    warn_of_row_order(table.labelled, y=y, groups=groups)
    outcome = family.outcome(y, n := table.shape[0])
    if table.obs is None:
        X = table.matrix
    elif not isinstance(model if steps is None else steps[0], PathwayTransformer):
        X = _as_frame(X)

    rng = np.random.default_rng(seed := check_random_state(random_state).randint(2**31))
    splits = shuffled_splits(cv, table.matrix, outcome.loss, groups, rng)
    units = group_codes(groups, n)
    if groups is not None and any(np.isin(units[a], units[b]).any() for a, b in splits):
        raise ValueError(
            "cv puts samples of one group on both sides of a fold. Give a count of "
            "folds, or a splitter such as StratifiedGroupKFold."
        )
    if (
        np.median([test.size < 2 or bool(outcome.lacking(test)) for _, test in splits])
        > 0.5
    ):
        warn(
            "Most folds of cv hold out a single sample, or lack a class or an event. "
            "Their training samples then lean the other way, so the scores are too low "
            "and the gains cannot be trusted. Give a smaller count of folds.",
            UserWarning,
        )
    run = partial(
        run_fold, steps, family, X, y, outcome, None if groups is None else units
    )
    tasks = [
        partial(_announced, partial(run, split, seed), verbose and f"{k}/{len(splits)}")
        for k, split in enumerate(splits, 1)
    ]
    # The folds change the warning filters, which threads would leave in disorder. With
    # Dask, the workers already share each fit.
    with warnings.catch_warnings():
        folds = run_all(tasks, 1 if is_dask_array(table.matrix) else n_jobs)
    _repeat_warnings(folds)

    rows = list(folds[0].models)
    parts = [np.stack([fold.models[row] for row in rows], axis=1) for fold in folds]
    predictions = pooled(parts, splits, n)
    pathways = pandas.DataFrame(set_table(folds, splits, outcome))
    return Bunch(
        scores=pandas.DataFrame(model_scores(predictions, outcome, units, rng), rows),
        predictions=_labelled(pandas, predictions[:, 0], outcome, table.labelled),
        pathways=pathways.sort_values(
            "score", ascending=False, kind="stable", ignore_index=True
        ),
        y=outcome.y.copy(),
    )


def _announced(task: partial[Fold], label: str | int) -> Fold:
    fold = task()
    if label:
        print(f"fold {label}: {len(fold.selected)} sets selected", flush=True)
    return fold


def _repeat_warnings(folds: list[Fold]) -> None:
    """Give each of the folds' warnings once. Those that differ in numbers are one."""
    seen: dict[str, tuple[str, type[Warning], set[int]]] = {}
    for k, fold in enumerate(folds):
        for text, category in fold.warnings:
            key = re.sub(r"'[^']*'|[\d.e+-]*\d", "", text)
            seen.setdefault(key, (text, category, set()))[2].add(k)
    for text, category, where in seen.values():
        warn(f"{text} (In {len(where)} of the {len(folds)} folds.)", category)


def _as_frame(adata: Any) -> Any:
    """Return an AnnData's matrix with its names, for a step that needs a table."""
    cure = "Use a pathway estimator, which keeps a sparse matrix sparse."
    require_memory(24 * adata.shape[0] * adata.shape[1], "A table of X", cure)
    return adata.to_df()


def _labelled(pandas: Any, predictions: np.ndarray, outcome: Outcome, X: Any) -> Any:
    index = X.index if hasattr(X, "iloc") else None
    if predictions.shape[1] == 1:
        return pandas.Series(predictions[:, 0], index, name="prediction")
    return pandas.DataFrame(predictions, index, np.unique(outcome.y))
