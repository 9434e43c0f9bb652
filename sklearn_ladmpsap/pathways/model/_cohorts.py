"""Carry a fitted model, and its gene sets, to a cohort with other genes or units."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ..._fitting import warn
from ..._groups.design import Storage
from ..._study import Recipe, Study, Table, inverse
from ..._study._covariates import widths
from ..._study._values import Survey
from ...gene_sets import GeneSets

# A cohort lies outside if half of its genes' means have moved by this many of their
# deviations. One class of the training cohort moves them by about 1 at most.
_OUTSIDE = 2.0
# Below this many samples or genes, means and spreads are too noisy to judge or adapt.
_FEWEST = 10
# Losing genes with more than this share of the squared coefficients gets a warning.
_MOST_LOST = 0.5


def warn_if_outside(genes: Storage, means: np.ndarray, deviations: np.ndarray) -> None:
    n = genes.shape[0]
    moves = np.abs(genes.correlate(np.full((n, 1), 1 / n))[:, 0] - means) * inverse(
        deviations
    )
    # Absent genes were filled with their means, and so did not move.
    if (moves := moves[moves > 1e-9]).size < _FEWEST:
        return
    # A few samples stray from the mean by chance.
    if (move := np.median(moves)) > _OUTSIDE + 2 / n**0.5:
        warn(
            f"X lies outside the training data: its typical gene is {move:.3g} "
            "standard deviations from the training mean, so the predictions may be "
            "absurd. For another platform or batch, predict with model.adapted_to(X).",
            UserWarning,
        )


def adapt(
    old: Recipe,
    old_deviations: np.ndarray,
    coef: np.ndarray,
    old_spread: float,
    study: Study,
    deviations: np.ndarray,
) -> tuple[Recipe, sparse.csr_array, np.ndarray]:
    """Return the new cohort's recipe, and how the coefficients move to its columns.

    The matrix turns coefficients of the old genes into those of the new ones. The last
    result puts the encoded covariates in their new order.
    """
    if (n := study.genes.shape[0]) < _FEWEST:
        raise ValueError(
            f"X_new has {n} sample(s), and learning its genes' means and spreads needs "
            f"{_FEWEST} or more. Adapt to the whole cohort, and then predict any rows."
        )
    place = {name: j for j, name in enumerate(study.gene_names) if deviations[j] > 0}
    new = np.array([place.get(name, -1) for name in old.names[old.genes]])
    (shared,) = np.nonzero(new >= 0)
    if not shared.size:
        raise ValueError(
            "X_new has none of the model's genes. Its columns look like "
            f"{study.gene_names[:3].tolist()}, and the model's like "
            f"{old.names[old.genes][:3].tolist()}."
        )
    importance = np.square(coef).sum(axis=1) * old_deviations**2
    if (lost := importance[new < 0].sum() / (importance.sum() or 1)) > _MOST_LOST:
        warn(
            f"X_new has only {shared.size} of the model's {new.size} genes, and the "
            f"others carry {lost:.0%} of its weight. A model fitted on the shared "
            "genes alone may predict better.",
            UserWarning,
        )
    ratios = old_deviations[shared] * inverse(deviations)[new[shared]]
    carry = sparse.csr_array(
        (ratios, (new[shared], shared)), (deviations.size, new.size)
    )
    # Absent genes would shrink every score towards the mean. So restore the scores'
    # spread, but by no more than the absent genes could have added.
    sizes = np.sqrt(importance)
    if now := spread(study.genes, carry @ coef):
        carry *= np.clip(old_spread / now, 1, sizes.sum() / sizes[shared].sum())

    # The covariates keep their levels and means, since they keep their coefficients.
    recipe, names = study.recipe, old.names[old.covariates].tolist()
    which = [names.index(name) for name in recipe.names[recipe.covariates]]
    columns = np.split(np.arange(old.covariate_means.size), widths(old.levels).cumsum())
    order = np.concatenate([columns[-1], *(columns[k] for k in which)])
    levels, means = [old.levels[k] for k in which], old.covariate_means[order]
    return recipe._replace(levels=levels, covariate_means=means), carry, order


def could_be_counts(table: Table) -> bool:
    names = table.names()
    survey = Survey.of(
        table.split(names, at := table.covariate_positions())[0], np.delete(names, at)
    )
    return survey.least >= 0 and (survey.whole_share == 1 or survey.seem_unlogged())


def spread(genes: Storage, coef: np.ndarray) -> float:
    """Return the standard deviation of the genes' part of the scores."""
    return float(np.sqrt(genes.times(coef).var(axis=0).sum()))


def sets_by_name(
    gene_sets: Mapping[Any, Any] | None, names: np.ndarray
) -> Mapping[Any, Any] | None:
    """Replace members that are positions among the fitted columns by their names."""
    first = (next(iter(members), None) for members in (gene_sets or {}).values())
    if gene_sets is None or not any(isinstance(member, Integral) for member in first):
        return gene_sets

    def renamed(members: Any) -> Any:
        new = [names[x] if isinstance(x, Integral) else x for x in members]
        is_weighted = isinstance(members, Mapping)
        return dict(zip(new, members.values(), strict=True)) if is_weighted else new

    sets = {name: renamed(members) for name, members in gene_sets.items()}
    return GeneSets(sets, descriptions=getattr(gene_sets, "descriptions", None))


def stored_sets(
    given: Any, stored: dict[str, Any], recipe: Recipe
) -> Mapping[Any, Any]:
    """Return the sets of a 0.3 model, which kept a file's only as cut to its genes."""
    if isinstance(given, Mapping):
        return given
    members = np.split(
        recipe.names[recipe.genes][stored["indices"]], stored["indptr"][1:-1]
    )
    descriptions = dict(zip(stored["names"], stored["descriptions"], strict=True))
    sets = zip(stored["names"], map(list, members), strict=True)
    return GeneSets(sets, descriptions=descriptions)
