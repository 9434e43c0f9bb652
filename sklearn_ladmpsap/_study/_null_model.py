"""The model of an outcome that has the covariates and no gene."""

from __future__ import annotations

import numpy as np

from .._groups._loss import Loss
from .._groups.design import as_design
from .._groups.penalty import Structure
from .._groups.solver import Problem, Solver
from .._matching import match_groups
from ._values import centred, inverse

# The relative duality gap, and a limit far above the iterations that it takes.
_TOL, _MAX_ITER = 1e-6, 10_000


def covariate_scores(
    covariates: np.ndarray, loss: Loss, rows: np.ndarray
) -> np.ndarray:
    """Fit ``loss`` on the covariates of these rows, and return every row's scores."""
    # A problem needs a penalised group, so this one gets a column of zeros.
    columns = np.column_stack([np.zeros(len(covariates)), covariates])
    training, deviations = centred(as_design(columns[rows]).storage)
    columns = (columns - training.offset) * inverse(deviations)
    width = columns.shape[1]
    structure = Structure(
        match_groups([[0]], width, None),
        np.arange(1, width),
        width,
        group_weights=np.ones(1),
        ungrouped="drop",
        overlap="latent",
        l1_ratio=0.0,
        fit_intercept=not loss.ignores_intercept,
    )
    problem = Problem(as_design(columns[rows]), loss, structure, _TOL, _MAX_ITER)
    return Solver(problem).solve(1.0).scores(as_design(columns))
