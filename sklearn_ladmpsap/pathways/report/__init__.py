"""The test of gene sets, as a table.

``_adjustment`` removes blocks and covariates, and weighs the samples. ``_rotations``
draws outcomes that are unrelated to the genes. ``_statistics`` scores genes and sets
against any outcome, with the variances of ``_moderation``. ``_p_values`` builds the
null from those scores, and ``_significance`` runs the three. ``_columns`` describes
each set, ``_build`` joins these steps, and ``_table`` prints the result.
"""

from ._build import build_report, pathway_report
from ._columns import FDR

__all__ = ["FDR", "build_report", "pathway_report"]
