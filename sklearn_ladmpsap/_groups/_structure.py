"""From the estimator's parameters to a penalty, and from a solution to group norms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._checks import check_option, real_array
from ._matching import Matched
from ._penalty import Penalty, row_dots


class Structure:
    """The user's groups laid over the columns, with the penalty at ``alpha=1``.

    The options are the ``model``'s. The design's last column is the intercept's.
    """

    def __init__(self, matched: Matched, n_features: int, model: BaseEstimator) -> None:
        self.matched, self.n_features = matched, n_features
        overlap, ungrouped, l1_ratio = model.overlap, model.ungrouped, model.l1_ratio
        sizes = np.diff(matched.indptr)
        weights = _weights(model.group_weights, matched.names, sizes)
        self._owner = owner = np.repeat(np.arange(sizes.size), sizes)
        columns, weighted = matched.indices, (weights > 0)[owner]

        listed, penalised = self._mask(columns), self._mask(columns[weighted])
        if overlap == "latent":
            # The part of a group of weight 0 carries its features for nothing.
            penalised[columns[~weighted]] = False
        free = listed & ~penalised
        if ungrouped != "drop":
            (penalised if ungrouped == "singleton" else free)[:-1] |= ~listed[:-1]
        free[-1] = model.fit_intercept
        self.in_model = free | penalised

        self._grouped = grouped = weighted & penalised[columns] & (l1_ratio < 1)
        sizes = np.bincount(owner[grouped], minlength=sizes.size)
        alone = np.flatnonzero(self.in_model & ~self._mask(columns[grouped]))
        column = np.concatenate([columns[grouped], alone])
        self._latent = overlap == "latent" and l1_ratio < 1
        overlaps = not self._latent and column.size > self.in_model.sum()
        members = np.arange(column.size)
        if overlaps:
            members = (np.cumsum(self.in_model) - 1)[column]
            column = np.flatnonzero(self.in_model)
        self.penalty = Penalty(
            members,
            np.concatenate([sizes[sizes > 0], np.ones_like(alone)]),
            np.concatenate([weights[sizes > 0], penalised[alone]]) * (1 - l1_ratio),
            l1_ratio * penalised[column].astype(float),
            column,
            overlaps,
        )

    def group_norms(self, coefficients: np.ndarray, v: np.ndarray | None) -> np.ndarray:
        """Return the norm of each given group: of its latent part, if it has one."""
        energy = row_dots(coefficients, coefficients)[self.matched.indices]
        if self._latent and v is not None:
            carried = np.bincount(self._owner, self._grouped)[self._owner] > 0
            energy[carried] = 0
            energy[self._grouped] = row_dots(v, v)[: np.count_nonzero(self._grouped)]
        return np.sqrt(np.bincount(self._owner, energy, self.matched.names.size))

    def _mask(self, columns: np.ndarray) -> np.ndarray:
        mask = np.zeros(self.n_features + 1, dtype=bool)
        mask[columns] = True
        return mask


def _weights(group_weights: Any, names: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if group_weights is None or isinstance(group_weights, str):
        check_option("group_weights", group_weights, (None, "sqrt_size"))
        return np.ones(sizes.size) if group_weights is None else np.sqrt(sizes)
    if isinstance(group_weights, Mapping):
        if missing := [name for name in names if name not in group_weights]:
            raise ValueError(f"group_weights lacks a weight for group {missing[0]!r}.")
        group_weights = [group_weights[name] for name in names]
    weights = real_array("group_weights", group_weights)
    if weights.shape != sizes.shape or weights.min() < 0:
        raise ValueError(
            f"group_weights must hold one number >= 0 for each of the {sizes.size} "
            f"groups; got shape {weights.shape} and minimum {weights.min():g}."
        )
    return weights
