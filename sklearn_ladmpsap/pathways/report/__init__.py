"""Permutation tests of gene sets, as a table.

``_units`` finds what may be permuted, ``_permutations`` permutes it, ``_null`` adjusts
for covariates, ``_statistics`` scores the sets, and ``_p_values`` ranks the scores.
``_columns`` describes the sets in words, and ``_table`` prints them.
"""

from ._build import Sets, build_report
from ._columns import FDR
from ._null import outcome_scores

__all__ = ["FDR", "Sets", "build_report", "outcome_scores"]
