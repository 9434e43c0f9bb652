"""Each gene's own Cox model, with the covariates, for many genes at once."""

from __future__ import annotations

import numpy as np

from .._groups.design import Design
from ..survival._risk_sets import RiskSets

# Newton's method stops after a step this short, which leaves an error near its square.
_LAST_STEP = 0.03
# A gene that orders the events perfectly has no finite estimate, and stops here.
_MOST_STEPS = 12
# The genes are made dense in batches of at most this many entries.
_BATCH_ENTRIES = 2**20
# Log hazards are capped this far from the typical one, so that no sum overflows or
# underflows. A sample that far out already has all of a risk set, or none of it.
_LOG_RANGE = 300


def log_hazard_ratios(
    genes: Design, y: np.ndarray, basis: np.ndarray, null_scores: np.ndarray
) -> np.ndarray:
    """Return the coefficient of each of the standardised ``genes``.

    ``basis`` has orthonormal columns that span the centred covariates, and
    ``null_scores`` is the column of log hazards that those give alone.
    """
    risk, (n, p) = RiskSets(y, efron=True), genes.shape
    null_scores = null_scores - np.median(null_scores)
    # The covariates' curvature without a gene serves for every gene and every step.
    expected, means = _moments(risk, null_scores, basis)
    to_step = np.linalg.pinv(basis.T @ (expected * basis) - means.T @ means, 1e-6)

    def fit(columns: np.ndarray) -> np.ndarray:
        x = genes.take(columns).dense()
        x = x - basis @ (basis.T @ x)
        ratios, left = np.zeros(columns.size), np.arange(columns.size)
        scores, reach, last = null_scores, np.ones(left.size), np.zeros(left.size)
        for _ in range(_MOST_STEPS):
            expected, means = _moments(risk, scores, x)
            residuals = y["event"][:, None] - expected
            curvature = (expected * x * x).sum(axis=0) - np.square(means).sum(axis=0)
            step = (residuals * x).sum(axis=0) / np.maximum(curvature, 1e-6)
            # An outlier can make the steps swing, so each reversal halves their reach.
            reach = np.where(step * last < 0, reach / 2, reach)
            step = step.clip(-reach, reach)
            ratios[left] += step
            others = to_step @ (basis.T @ residuals)
            going = step**2 + np.square(others).sum(axis=0) / n > _LAST_STEP**2
            scores = scores + x * step + basis @ others
            x, scores = x[:, going], scores[:, going]
            left, reach, last = left[going], reach[going], step[going]
            if not left.size:
                break
        return ratios

    batches = np.array_split(np.arange(p), min(1 + n * p // _BATCH_ENTRIES, p))
    return np.concatenate([fit(columns) for columns in batches])


def _moments(
    risk: RiskSets, scores: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's expected events, and each risk set's mean of ``x``."""
    hazards = np.exp(scores.clip(-_LOG_RANGE, _LOG_RANGE))
    inverse = 1 / risk.sums(hazards)
    return hazards * risk.spread(inverse), risk.sums(hazards * x) * inverse
