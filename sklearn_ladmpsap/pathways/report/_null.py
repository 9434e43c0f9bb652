"""The hypothesis that the outcome depends on the covariates alone.

The outcome becomes columns of scores. Scores and genes both lose what the blocks and
the covariates explain, so their products are partial correlations. A permutation moves
the scores' residuals within blocks and adjusts them again (Freedman and Lane, 1983).
"""

from __future__ import annotations

import numpy as np

from ._permutations import Rotated, permuted
from ._units import Units, find_blocks, indicators, members_of

#: What keeps less than this share of its length after adjustment is rounding error.
ROUNDING = 1e-5
# Beyond this many units, a batch of permutations is too large to hold or to send.
_MANY_UNITS = 5000
# This many rows of the permuted outcomes are made at a time.
_ROWS = 1024


class NullModel:
    """The adjusted outcome and genes, and permutations of the outcome.

    Attributes
    ----------
    residuals : ndarray of shape (n_units, n_scores)
        The adjusted scores: a column for each class, or else one.
    observed : ndarray of shape (n_units, rank)
        Orthonormal columns that span them; none if the outcome cannot be tested.
    gene_lengths : ndarray of shape (n_genes,)
        The norm of each adjusted gene; infinite if nothing is left of it.
    n_informative : int
        The number of units in blocks where the outcome varies.
    degrees_of_freedom : int
        That number, less one for each such block and each covariate.
    entries_per_draw : int
        The size of the largest array that `draw` holds, per permutation.
    """

    def __init__(
        self, units: Units, y: np.ndarray, kind: str, covariates: np.ndarray
    ) -> None:
        self._units, y = units, y[units.first]
        covariates = _unit_columns(covariates - covariates[:1])
        covariates = units.average(covariates) * np.sqrt(len(covariates) / len(y))
        overall = outcome_scores(y, kind)
        block = find_blocks(units.group, overall, covariates)
        blocks = members_of(block)
        scores = outcome_scores(y, kind, blocks)

        # A block with one outcome says nothing, and is left out.
        varies = np.array([np.ptp(scores[b], axis=0).any() for b in blocks])
        kept = varies[block]
        self._blocks = [b for b, keep in zip(blocks, varies, strict=True) if keep]
        levels = indicators(block)
        levels.data /= np.sqrt(np.bincount(block).repeat(np.bincount(block)))
        levels = levels[:, varies]

        def centre(values: np.ndarray) -> np.ndarray:
            return (values - levels @ (levels.T @ values)) * kept[:, None]

        self._covariates = _span(centre(covariates))
        residuals = centre(scores)
        residuals -= self._covariates @ (self._covariates.T @ residuals)
        self.observed = _span(residuals / (np.linalg.norm(overall) or 1))
        self.residuals = self.observed @ (self.observed.T @ residuals)
        self.n_informative = int(kept.sum())
        self.degrees_of_freedom = (
            self.n_informative - len(self._blocks) - self._covariates.shape[1]
        )

        self._rotates = self.n_informative > _MANY_UNITS
        n_held = len(self._blocks) if self._rotates else len(y)
        self.entries_per_draw = self.observed.shape[1] * max(n_held, units.shape[1])

        self._slopes = np.zeros((units.shape[1], 0))
        if self._covariates.size:
            self._slopes = units.correlate(self._covariates)
        total = units.squares(kept)
        left = total - units.squares_along(levels) - np.square(self._slopes).sum(axis=1)
        usable = left > ROUNDING**2 * np.maximum(total, 1)
        self.gene_lengths = np.sqrt(np.where(usable, left, np.inf))

    def correlations(self, outcomes: np.ndarray) -> np.ndarray:
        """Return each gene's partial correlation with adjusted columns of norm 1."""
        return self._units.correlate(outcomes) / self.gene_lengths[:, None]

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Return the correlations with permuted outcomes, as (n_genes, rank, count).

        Also count the outcomes that are the observed one, up to sign or class names.
        """
        n, rank = self.observed.shape
        permute = Rotated if self._rotates else permuted
        outcomes = permute(self.observed, self._blocks, count, rng)
        basis = np.hstack([self.observed, self._covariates])
        pieces = (slice(start, start + _ROWS) for start in range(0, n, _ROWS))
        overlaps = np.asarray(sum(basis[rows].T @ outcomes[rows] for rows in pieces))
        shares = np.square(overlaps).reshape(-1, rank, count).mean(axis=1)
        # The share of each outcome's squared norm that the covariates leave.
        left = np.maximum(1 - shares[rank:].sum(axis=0), ROUNDING)
        unchanged = shares[:rank].sum(axis=0) > (1 - 10 * ROUNDING) * left

        products = self._units.correlate_roughly(outcomes)
        products *= (1 / self.gene_lengths[:, None]).astype(np.float32)
        if self._covariates.size:
            products -= self._slopes / self.gene_lengths[:, None] @ overlaps[rank:]
            products /= np.tile(np.sqrt(left), rank).astype(np.float32)
        return products.reshape(-1, rank, count), int(unchanged.sum())


def outcome_scores(
    y: np.ndarray, kind: str, blocks: list[np.ndarray] | None = None
) -> np.ndarray:
    """Return the outcome as centred columns: class indicators, z-scores or risks.

    Survival times are compared within ``blocks``, if those are given.
    """
    if kind == "survival":
        scores = np.empty((len(y), 1))
        for members in blocks or [np.arange(len(y))]:
            scores[members, 0] = _log_rank(y["event"][members], y["time"][members])
        return scores
    if kind == "classes":
        scores = indicators(np.unique(y, return_inverse=True)[1]).toarray()
        return scores - scores.mean(axis=0)
    scores = _unit_columns((y - y[0])[:, None].astype(float))
    return scores * np.sqrt(len(y))


def _log_rank(event: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return events less their expected number: the null Cox model's residuals."""
    _, moment, leaving = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = leaving[::-1].cumsum()[::-1]
    return event - np.cumsum(np.bincount(moment, event) / at_risk)[moment]


def _unit_columns(values: np.ndarray) -> np.ndarray:
    """Centre the columns, and scale those that vary to norm 1."""
    centred = values - values.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    return centred / np.where(lengths > 0, lengths, 1)


def _span(columns: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of columns that had norms near 1 before adjusting."""
    basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, lengths > ROUNDING]
