"""From the estimator's parameters to a penalty, and from a solution to group norms."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._checks import check_option, real_array
from ..._matching import Matched
from ._norm import Penalty, row_dots


class Structure:
    """The user's groups laid over the columns, with the penalty at ``alpha=1``.

    The options are the estimators'. The design's last column is the intercept's. The
    ``unpenalized`` columns leave the groups that list them. With ``merge``, latent
    groups that have the same members become one.
    """

    def __init__(
        self,
        matched: Matched,
        unpenalized: np.ndarray,
        n_features: int,
        *,
        group_weights: object,
        ungrouped: str,
        overlap: str,
        l1_ratio: float,
        fit_intercept: bool,
        merge: bool = True,
    ) -> None:
        self.names, self.n_features = matched.names, n_features
        self.coverage = np.diff(matched.indptr) / np.maximum(matched.n_listed, 1)
        covariate, n_groups = self._mask(unpenalized), self.names.size
        stays = ~covariate[matched.indices]
        #: The group and the column of each membership.
        self.owner = owner = np.arange(n_groups).repeat(np.diff(matched.indptr))[stays]
        self.columns = columns = matched.indices[stays]
        self.sizes = np.bincount(owner, minlength=n_groups)
        self.weights = weights = _weights(group_weights, self.names, self.sizes)

        weighted = (weights > 0)[owner]
        listed = self._mask(columns) | covariate
        penalised = self._mask(columns[weighted])
        if overlap == "latent":
            # A feature in a latent group of weight 0 is unpenalised.
            penalised[columns[~weighted]] = False
        free = listed & ~penalised
        if ungrouped != "drop":
            (penalised if ungrouped == "singleton" else free)[:-1] |= ~listed[:-1]
        free[-1] = fit_intercept
        self.in_model = free | penalised
        #: The penalised features that are in no group.
        self.singletons = np.flatnonzero(penalised & ~listed)

        grouped = weighted & penalised[columns] & (l1_ratio < 1)
        column = columns[grouped]
        sizes = np.bincount(owner[grouped], minlength=n_groups)
        self._latent = overlap == "latent" and l1_ratio < 1
        self._carried = carried = np.flatnonzero(sizes)
        # Identical groups share one part: its number, and each group's share of it.
        self._carrier, self._share = np.arange(carried.size), np.ones(carried.size)
        if self._latent and carried.size and merge:
            carried = self._merge(fingerprints(column, sizes)[carried])
            column = column[_ranges((sizes.cumsum() - sizes)[carried], sizes[carried])]
        alone = np.flatnonzero(self.in_model & ~self._mask(column))
        column = np.concatenate([column, alone])
        members = np.arange(column.size)
        if overlaps := not self._latent and column.size > self.in_model.sum():
            members = (np.cumsum(self.in_model) - 1)[column]
            column = np.flatnonzero(self.in_model)
        self.penalty = Penalty(
            members,
            np.concatenate([sizes[carried], np.ones_like(alone)]),
            np.concatenate([weights[carried], penalised[alone]]) * (1 - l1_ratio),
            l1_ratio * penalised[column].astype(float),
            column,
            bool(overlaps),
        )
        self._partless = np.flatnonzero(~np.isin(owner, self._carried, kind="table"))

    def group_norms(self, coefficients: np.ndarray, v: np.ndarray | None) -> np.ndarray:
        """Return the norm of each given group: of its latent part, if it has one."""
        by_parts = self._latent and v is not None
        at = self._partless if by_parts else slice(None)
        rows = coefficients[self.columns[at]]
        norms = np.sqrt(
            np.bincount(self.owner[at], row_dots(rows, rows), self.names.size)
        )
        if v is not None and by_parts:
            norms[self._carried] = self._share * self.penalty.norms(v)[self._carrier]
        return norms

    def latent_part(self, v: np.ndarray, group: int) -> np.ndarray:
        """Return a latent group's own coefficients, with a row per member."""
        k = self._carried.searchsorted(group)
        first = self.penalty.starts[self._carrier[k]]
        return self._share[k] * v[first : first + self.penalty.sizes[self._carrier[k]]]

    def _merge(self, keys: np.ndarray) -> np.ndarray:
        """Keep one of each kind of identical groups, in an order set by their members.

        Any split of their part among those of least weight is optimal; ours is even.
        """
        weights = self.weights[self._carried]
        order = np.argsort(weights, kind="stable")
        _, first = np.unique(keys[order], return_index=True)
        kept = order[first]
        self._carrier = np.searchsorted(keys[kept], keys)
        lightest = weights == weights[kept][self._carrier]
        self._share = lightest / np.bincount(self._carrier, lightest)[self._carrier]
        return self._carried[kept]

    def _mask(self, columns: np.ndarray) -> np.ndarray:
        mask = np.zeros(self.n_features + 1, dtype=bool)
        mask[columns] = True
        return mask


def fingerprints(columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return 64 bits per group, equal for two groups only if their columns are.

    They are sums of random numbers, so two others collide with a chance of ``2**-64``.
    """
    codes = np.random.PCG64(0).random_raw(int(columns.max(initial=0)) + 1)
    totals = np.concatenate([np.zeros(1, np.uint64), codes[columns].cumsum()])
    ends = sizes.cumsum()
    return totals[ends] - totals[ends - sizes]


def _ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the positions in each of these runs, one run after another."""
    return np.arange(sizes.sum()) + (starts - (sizes.cumsum() - sizes)).repeat(sizes)


def _weights(group_weights: object, names: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    if group_weights is None or isinstance(group_weights, str):
        check_option("group_weights", group_weights, (None, "sqrt_size"))
        return np.ones(sizes.size) if group_weights is None else np.sqrt(sizes)
    if hasattr(group_weights, "items"):  # a dict or a pandas Series
        pairs = list(group_weights.items())
        by_name, labels = dict(pairs), names.tolist()
        if len(by_name) < len(pairs):
            raise ValueError("group_weights has a repeated label; give each group one.")
        missing = [name for name in labels if name not in by_name]
        # A Series that only numbers its rows is a list.
        numbered = list(by_name) == list(range(len(pairs)))
        if missing and (isinstance(group_weights, Mapping) or not numbered):
            raise ValueError(
                f"group_weights lacks a weight for group {missing[0]!r}. Its labels "
                "are matched to the groups' names; to go by position, pass a list."
            )
        group_weights = [by_name[name] for name in (by_name if missing else labels)]
    weights = real_array("group_weights", group_weights)
    if weights.shape != sizes.shape or weights.min() < 0:
        raise ValueError(
            f"group_weights must hold one number >= 0 for each of the {sizes.size} "
            f"groups; got shape {weights.shape} and minimum {weights.min():g}."
        )
    return weights
