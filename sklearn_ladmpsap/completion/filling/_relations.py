"""Exact linear relations among columns, such as units, totals and one-hot codes.

The refit's ridge and the logarithms would break them. So they are sought in the
table's own units, checked on the rows that observe them, and imposed on the fills last.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from ..convex import Factors
from ..table import Table
from ._gaussian import alike_rows

# A relation is exact if it holds to this share of a deviation, as in single precision.
_EXACT = 1e-6
# Errors below this share of a deviation are the projection's own rounding.
_ROUNDING = 1e-10
# It is sought for a column only if the others explain this share of its variance.
_EXPLAINED = 0.5
# The best explained columns go first, until this many in turn have none.
_PATIENCE = 32
# A relation's terms are taken from this many columns, by partial correlation.
_N_CANDIDATES = 32
# The search ends at a term with a smaller F statistic, as chance could give it.
_LEAST_F = 10
# A relation needs this many rows for each term, and as many for its constant.
_ROWS_PER_TERM = 2
# It is rejected if tied values would give it by chance more often than this.
_CHANCE = 0.01
# It is sought in at most this many entries.
_MOST_ENTRIES = 2**22

#: A lower and an upper bound for every entry.
Box = tuple[np.ndarray, np.ndarray]


class Relations(NamedTuple):
    """``normals @ (row[columns] / scales) = levels``, with orthonormal `normals`."""

    columns: np.ndarray
    scales: np.ndarray
    normals: np.ndarray
    levels: np.ndarray
    keeps_bounds: bool = (
        False  # whether to `impose` them; not in pickles of version 0.3
    )

    def project(
        self, table: np.ndarray, missing: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Move the `missing` entries the least that meets the relations.

        Both arrays hold `columns` alone. Also mark the entries that the relations fix.
        """
        standard, is_fixed = table / self.scales, np.zeros(table.shape, bool)
        slopes = (standard @ self.normals.T - self.levels) @ self.normals
        projector = self.normals.T @ self.normals
        for rows, columns, pairs in alike_rows(missing):
            values, axes = np.linalg.eigh(projector.take(pairs))
            axes *= (is_bound := values > _EXACT**2)[:, None, :]
            moves = (slopes[rows, columns][:, None, :] @ axes)[:, 0]
            moves /= np.where(is_bound, values, 1)
            standard[rows, columns] -= (axes @ moves[..., None])[..., 0]
            is_fixed[rows, columns] = np.sum(axes**2, axis=2) > 1 - _EXACT
        return standard * self.scales, is_fixed

    def impose(
        self, table: np.ndarray, missing: np.ndarray, likely: Box, allowed: Box
    ) -> np.ndarray:
        """`project` within the `likely` box if possible, or else the `allowed` one."""
        exact = self.project(table, missing)[0]
        enough = self._errors(exact) + _ROUNDING * (1 + np.abs(self.levels).max())
        table, rows = exact.copy(), np.arange(len(table))
        for lower, upper in likely, allowed:
            # Clip, hold the worst entry at its bound, project the others, and repeat.
            table[rows], going, is_free = exact[rows], rows, missing.copy()
            while going.size:
                moved = table[going]
                clipped = np.clip(moved, lower[going], upper[going])
                table[going] = np.where(missing[going], clipped, moved)
                excess = np.abs(table[going] - moved) / self.scales * is_free[going]
                is_free[going, excess.argmax(axis=1)] = False
                going = going[excess.max(axis=1) > _ROUNDING]
                table[going] = self.project(table[going], is_free[going])[0]
            rows = rows[self._errors(table[rows]) > enough[rows]]
        # That greedy rule can fail where relations share columns.
        for row in rows:
            if (free := missing[row] & (lower[row] < upper[row])).any():
                wanted = self.levels - self.normals @ (table[row] / self.scales)
                room = [
                    ((side[row] - table[row]) / self.scales)[free] for side in allowed
                ]
                move = lsq_linear(self.normals[:, free], wanted, room, "bvls").x
                table[row, free] += move * self.scales[free]
        # Counts and codes come out whole, and not off by a rounding error.
        is_whole = np.abs(table - table.round()) < _ROUNDING * self.scales
        return np.clip(np.where(is_whole, table.round(), table), lower, upper)

    def _errors(self, table: np.ndarray) -> np.ndarray:
        errors = (table / self.scales) @ self.normals.T - self.levels
        return np.linalg.norm(errors, axis=1)


def find_relations(table: Table, factors: Factors) -> Relations | None:
    """Return the relations that hold wherever they are observed. M suggests them."""
    (height, width), logs = table.data.shape, table.logs
    rows = np.arange(0, height, -(-height * width // _MOST_ENTRIES))
    known = table.data.take_rows(rows).toarray()
    observed = ~np.isnan(known)
    completed = np.where(observed, known, factors.left[rows] @ factors.right.T)
    completed = table.columns.extremes.clip(completed)
    (varying,) = np.nonzero(table.columns.deviations)
    completed = logs.undo(completed) if logs else completed
    completed, observed = completed[:, varying], observed[:, varying]
    means, scales = completed.mean(axis=0), completed.std(axis=0)
    scales[scales == 0] = 1
    standard = (completed - means) / scales
    covariance = standard.T @ standard / len(standard)
    precision = np.linalg.inv(covariance + _EXACT * np.eye(varying.size))

    found, is_free = [], np.ones(varying.size, bool)
    is_untried, n_failures = is_free.copy(), 0
    while is_untried.any() and n_failures < _PATIENCE:
        target = int(np.argmax(np.diag(precision) * is_untried))
        if precision[target, target] * (1 - _EXPLAINED) < 1:
            break
        is_untried[target], n_failures = False, n_failures + 1
        (others,) = np.nonzero(is_free & (np.arange(varying.size) != target))
        sizes = precision[target, others] ** 2 / precision[others, others]
        columns = np.r_[target, others[np.argsort(-sizes)[:_N_CANDIDATES]]]
        weights = _relation(standard[:, columns], observed[:, columns])
        if weights is not None:
            found.append(np.bincount(np.r_[columns, varying.size], weights))
            # Leave this column out of later relations, so that they are independent.
            is_free[target], row, n_failures = False, precision[target], 0
            precision = precision - np.outer(row, row / row[target])
    if not found:
        return None
    normals, constants = np.hsplit(np.array(found), [-1])
    used, levels = normals.any(axis=0), normals @ (means / scales) - constants[:, 0]
    basis, triangle = np.linalg.qr(normals[:, used].T)
    levels = np.linalg.solve(triangle.T, levels)
    return Relations(varying[used], scales[used], basis.T, levels, True)


def _relation(table: np.ndarray, observed: np.ndarray) -> np.ndarray | None:
    """Weights of the columns and of a constant that add up to zero, the first being 1.

    This is forward selection, each step on the rows that observe the terms so far.
    """
    table = np.c_[table, np.ones(len(table))]
    observed = np.c_[observed, np.ones(len(table), bool)]
    terms, rows = [-1], np.flatnonzero(observed[:, 0])
    while rows.size >= _ROWS_PER_TERM * (len(terms) + 1):
        part = table[rows]
        gram = part.T @ part / rows.size
        slopes = np.linalg.lstsq(gram[np.ix_(terms, terms)], gram[terms], rcond=None)[0]
        rest = gram[0] - gram[0, terms] @ slopes
        if rest[0] <= _EXACT**2:
            needed = np.array(terms)[np.abs(slopes[:, 0]) > _EXACT]
            return _checked(table, observed, needed)
        variances = np.diag(gram) - np.sum(gram[terms] * slopes, axis=0)
        gains = rest**2 / np.maximum(variances, _EXACT**2)
        gains[[0, *terms]] = 0
        best = int(gains.argmax())
        if gains[best] * (rows.size - len(terms)) < _LEAST_F * (rest[0] - gains[best]):
            return None
        terms, rows = [*terms, best], rows[observed[rows, best]]
    return None


def _checked(
    table: np.ndarray, observed: np.ndarray, terms: np.ndarray
) -> np.ndarray | None:
    """The weights, if `terms` give the first column in all rows that observe them."""
    part = table[observed[:, [0, *terms]].all(axis=1)]
    # Drop a term that is constant in these rows, such as a rare category.
    terms = np.r_[terms[np.ptp(part[:, terms], axis=0) > 0], -1]
    slopes, _, rank, _ = np.linalg.lstsq(part[:, terms], part[:, 0], rcond=_EXACT)
    weights = np.zeros(table.shape[1])
    weights[0], weights[terms] = 1, -slopes
    is_exact = np.mean((part @ weights) ** 2) <= _EXACT**2
    # Columns with few values can agree in a few rows by chance.
    ties = min(np.unique(part[:, j], return_counts=True)[1].max() for j in (0, *terms))
    chance = ((ties - 1) / len(part)) ** (len(part) - terms.size) * table.shape[1] ** 2
    return weights if is_exact and 1 < rank == terms.size and chance < _CHANCE else None
