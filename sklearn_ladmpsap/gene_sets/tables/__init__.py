"""Tables of expression and of samples, as pipelines and people save them.

``_sheet`` finds the separator and the header, ``_layout`` the orientation and the
columns that are samples, and ``_pipelines`` what only one program's files need.
``_values`` parses the rows, and ``_genes`` names them. The three readers join these
steps: ``_expression``, ``_samples`` and ``_gct``, whose format states its own layout.
"""

from ._expression import read_expression
from ._gct import read_gct
from ._samples import read_samples

__all__ = ["read_expression", "read_gct", "read_samples"]
