"""One convex problem in which pathways compete with single genes and a background.

The coefficients are a sum of parts: one per gene set, one per gene, and a *background*
part on all genes. Each part costs its norm times a weight, so this is the latent group
penalty. The design's columns are the genes, the covariates, and any `_Root`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from ..._groups._loss import Loss
from ..._groups.design import Design, as_design
from ..._groups.penalty import Structure
from ..._groups.solver import Problem, Solution
from ..._matching import Matched
from ..._study import Study, centred, covariate_scores, inverse
from ._weights import chance_weights, p_value

# The relative duality gap of the final fit, as in the group models.
_TOL = 1e-6
# Far more iterations than scaled genes need.
_MAX_ITER = 10_000
# A gene is divided by its deviation plus this share of the median gene's. Otherwise one
# that is nearly constant in training is magnified, and can swamp a new sample's score.
_FLOOR = 0.25
# With more samples than this, their matrix of inner products costs more than it saves.
_MOST_FOR_ROOT = 2500


class LinearModel(NamedTuple):
    """In the study's own units, with a column per output."""

    genes: np.ndarray
    covariates: np.ndarray
    intercept: np.ndarray
    scores: np.ndarray  # of the study, without the intercept


class JointProblem:
    """The problem on a study, and the way back from its solution.

    ``background_price`` multiplies that part's weight; with None, the sets are the only
    parts.
    """

    def __init__(
        self,
        study: Study,
        loss: Loss,
        background_price: float | None,
        rng: np.random.Generator,
        n_jobs: int | None = 1,
    ) -> None:
        genes, deviations = centred(study.genes)
        sets, self.deviations = study.sets.members, deviations
        varying = deviations > 0
        floor = _FLOOR * np.median(deviations[varying]) if varying.any() else 0
        self._gene_scales = inverse(deviations + floor * varying)
        genes = replace(genes, scale=self._gene_scales)
        given, deviations = centred(as_design(study.covariates).storage)
        self._covariate_scales = inverse(deviations)
        covariates = given.dense() * self._covariate_scales
        assert genes.offset is not None and given.offset is not None
        self._sets, self._means = sets, np.append(genes.offset, given.offset)

        null = covariate_scores(covariates, loss, np.arange(len(covariates)))
        residuals = loss.gradient(null - loss.offset)
        chance = chance_weights(genes, covariates, sets, residuals, rng)
        #: How often a permuted outcome lets some part enter as early as the real one.
        self.p_value = p_value(chance.ratios[: 1 if background_price is None else None])

        design, each = genes.joined(covariates), np.arange(genes.shape[1])
        self._free = np.arange(each.size, design.shape[1])
        parts = [_Parts(sets.indices, np.diff(sets.indptr), chance.sets)]
        self._root, self._background = None, None
        if background_price is not None:
            columns = each
            if _Root.pays(genes):
                self._root = root = _Root(genes, n_jobs)
                columns = design.shape[1] + np.arange(root.columns.shape[1])
                design = design.joined(root.columns)
            weight = np.array([background_price * chance.background])
            self._background = _Parts(columns, np.array([columns.size]), weight)
            singles = _Parts(each, np.ones_like(each), np.full(each.size, chance.gene))
            parts += [singles, self._background]
        self.problem = _problem(design, loss, parts, self._free)

    def background_only(self) -> Problem | None:
        """Return the problem without sets and single genes, if it has a background."""
        if self._background is None:
            return None
        design, loss = self.problem.design, self.problem.loss
        return _problem(design, loss, [self._background], self._free)

    def linear_model(self, solution: Solution) -> LinearModel:
        ends = np.cumsum([self._gene_scales.size, self._covariate_scales.size])
        genes, covariates, rest = np.split(solution.coefficients[:-1], ends)
        if self._root is not None and rest.any():
            genes = genes + self._root.spread(rest)
        genes = genes * self._gene_scales[:, None]
        covariates = covariates * self._covariate_scales[:, None]
        intercept = solution.coefficients[-1] - self._means @ np.vstack(
            [genes, covariates]
        )
        scores = solution.scores(self.problem.design) - intercept
        return LinearModel(genes, covariates, intercept, scores)

    def pathways(self, solution: Solution) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the selected sets, and for each a row of loadings on the genes.

        The loadings are the set's part. A part with a column per class is projected
        on its main direction, signed so that the score rises with most of its genes.
        """
        structure, norms = self.problem.structure, solution.group_norms
        # A solution of `background_only` has fewer groups, and no set among them.
        n_sets = self._sets.shape[0] if norms.size == structure.names.size else 0
        (selected,) = norms[:n_sets].nonzero()
        loadings = self._sets[selected]
        for row, g in enumerate(selected.tolist()):
            part = structure.latent_part(solution.variables, g)
            if part.shape[1] > 1:
                part = part @ np.linalg.svd(part, full_matrices=False)[2][:1].T
                part *= np.copysign(1, part.sum())
            loadings.data[loadings.indptr[row] : loadings.indptr[row + 1]] = part[:, 0]
        loadings.data *= self._gene_scales[loadings.indices]
        return selected, loadings


class _Parts(NamedTuple):
    columns: np.ndarray  # of each part in turn
    sizes: np.ndarray
    weights: np.ndarray


class _Root:
    """Columns ``L`` with ``L Lᵀ = X Xᵀ``, which stand for the background's genes.

    The background ``w`` enters the problem only through ``X w`` and ``‖w‖``. An optimal
    ``w`` lies in the row space of X, where ``X w = L β`` and ``‖w‖ = ‖β‖`` for some
    ``β``. So the problem is the same with a column per sample in place of one per gene.
    """

    @staticmethod
    def pays(genes: Design) -> bool:
        n, n_genes = genes.shape
        return genes.local and n < n_genes and n <= _MOST_FOR_ROOT

    def __init__(self, genes: Design, n_jobs: int | None) -> None:
        kernel = genes.kernel(np.ones(genes.shape[1]), n_jobs)
        factor, pivots, rank, _ = lapack.dpstrf(kernel.T, lower=True, overwrite_a=True)
        lower = np.tril(factor[:, : max(rank, 1)])
        self._genes, self._pivots = genes, pivots[:rank] - 1
        self.columns = lower[pivots.argsort()]

    def spread(self, beta: np.ndarray) -> np.ndarray:
        """Return the ``w`` that goes with ``beta``."""
        duals = np.zeros((len(self.columns), beta.shape[1]))
        triangle = self.columns[self._pivots]
        duals[self._pivots] = solve_triangular(triangle, beta, lower=True, trans="T")
        return self._genes.correlate(duals)


def _problem(
    design: Design, loss: Loss, parts: list[_Parts], free: np.ndarray
) -> Problem:
    columns, sizes, weights = map(np.concatenate, zip(*parts, strict=True))
    indptr = np.append(0, sizes.cumsum())
    structure = Structure(
        Matched(np.arange(sizes.size), indptr, columns.astype(np.intp), sizes),
        free,
        design.shape[1],
        group_weights=weights,
        ungrouped="drop",
        overlap="latent",
        l1_ratio=0.0,
        fit_intercept=not loss.ignores_intercept,
    )
    return Problem(design, loss, structure, _TOL, _MAX_ITER)
