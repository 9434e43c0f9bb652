"""Turn a table into numbers, in the same way for training samples and new ones."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._groups.design import Storage
from ._covariates import Levels, column_means, encode, learn_levels
from ._genes import Survey, filled, logged, observed_means, warn_of_tallies
from ._table import Columns, split_table


class Cohort(NamedTuple):
    """Logged genes and encoded covariates, without gaps."""

    genes: Storage
    covariates: np.ndarray


class Recipe(NamedTuple):
    """What was learnt from the training table. It holds plain values only."""

    names: np.ndarray
    covariates: np.ndarray
    counts: bool
    gene_means: np.ndarray
    levels: list[Levels]
    covariate_means: np.ndarray

    @property
    def columns(self) -> Columns:
        return Columns(self.names, self.covariates)

    @classmethod
    def learn(
        cls, X: Any, columns: Columns, counts: bool | str
    ) -> tuple[Recipe, Cohort]:
        genes, given = split_table(X, columns)
        survey = Survey.of(genes, columns.gene_names)
        counts = survey.are_counts() if isinstance(counts, str) else bool(counts)
        warn_of_tallies(columns.gene_names)
        genes = logged(genes, survey, counts)
        levels = [*map(learn_levels, given, columns.covariate_names)]
        encoded = encode(given, levels, columns.covariate_names, X.shape[0])
        gene_means = observed_means(genes, survey.gaps)
        recipe = cls(*columns, counts, gene_means, levels, column_means(encoded))
        return recipe, recipe._fill(genes, survey.gaps, encoded)

    def apply(self, X: Any) -> Cohort:
        columns = self.columns
        genes, given = split_table(X, columns)
        survey = Survey.of(genes, columns.gene_names)
        encoded = encode(given, self.levels, columns.covariate_names, X.shape[0])
        return self._fill(logged(genes, survey, self.counts), survey.gaps, encoded)

    def _fill(self, genes: Storage, gaps: np.ndarray, encoded: np.ndarray) -> Cohort:
        return Cohort(
            filled(genes, gaps, self.gene_means, self.columns.gene_names),
            np.where(np.isnan(encoded), self.covariate_means, encoded),
        )
