"""Covariates whose coefficients have no finite optimum."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize

from ..._fitting import warn
from ..._study import Outcome, Study
from ..._study._confounding import equal_to_outcome, separating_levels
from ._problem import LinearModel

# The standard deviation of the prior on such a level's log odds or log hazard ratio. It
# is the scale that Gelman et al. (2008) give to a coefficient about which little is
# known.
_PRIOR = 2.5
_N_NAMED = 3


def warn_of_separation(study: Study, outcome: Outcome) -> None:
    arguments = study.covariates, study.recipe.encoded_names, outcome
    levels = [description for *_, description in separating_levels(*arguments)]
    if equal := equal_to_outcome(*arguments):
        warn(
            f"The covariate {equal[0]!r} determines the outcome, or one of its "
            "classes, so it leaves the genes nothing to predict. Leave it out.",
            UserWarning,
        )
    elif levels:
        more = f"; {len(levels) - _N_NAMED} more levels are like that" * (
            len(levels) > _N_NAMED
        )
        warn(
            f"In the training samples, {'; '.join(levels[:_N_NAMED])}{more}. Such a "
            "level's coefficient would be infinite, so it is shrunk to a moderate one. "
            "Consider merging rare levels.",
            UserWarning,
        )


def tempered(model: LinearModel, study: Study, outcome: Outcome) -> LinearModel:
    """Refit the separating levels with a weak prior, and keep all else as it is.

    At the optimum their samples add nothing to the loss, so the other coefficients are
    the ones that adjust for them fully.
    """
    X, loss = study.covariates, outcome.loss
    levels = list(separating_levels(X, study.recipe.encoded_names, outcome))
    if not levels:
        return model
    # Each level's indicator is (its column - origin) * factor.
    at, means = [j for j, *_ in levels], np.zeros((len(levels), len(X)))
    own = np.array([X[rows[0], j] for j, rows, _ in levels])
    origins = X[:, at].min(axis=0) + X[:, at].max(axis=0) - own
    indicators = (X[:, at] - origins) * (factors := 1 / (own - origins))
    for mean, (_, rows, _) in zip(means, levels, strict=True):
        mean[rows] = 1 / rows.size

    # The prior is that a level's covariates score as those of the other samples do.
    by_covariates, others = X @ model.covariates, ~means.any(axis=0)
    typical = by_covariates[others if others.any() else ~others].mean(axis=0)
    centre = np.linalg.lstsq(means @ indicators, typical - means @ by_covariates, None)[
        0
    ]
    start = model.scores + model.intercept + indicators @ centre

    def objective(flat: np.ndarray) -> tuple[float, np.ndarray]:
        scores = start + indicators @ flat.reshape(centre.shape)
        slope = len(X) * indicators.T @ loss.gradient(scores)
        value = len(X) * loss.value(scores) + flat @ flat / (2 * _PRIOR**2)
        return value, slope.ravel() + flat / _PRIOR**2

    found = minimize(objective, np.zeros(centre.size), jac=True, method="L-BFGS-B").x
    change = factors[:, None] * (centre + found.reshape(centre.shape))
    covariates = model.covariates.copy()
    np.add.at(covariates, at, change)
    scores = model.scores + X[:, at] @ change
    return LinearModel(
        model.genes, covariates, model.intercept - origins @ change, scores
    )
