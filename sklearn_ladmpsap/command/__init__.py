"""The command ``ladmpsap-pathways``, from a study's files to its results.

``_arguments`` has the options. ``_inputs`` reads the files into a study, with ``_ids``
to match the samples and ``_outcome`` to make y. ``_results`` analyses it and writes the
files, and ``_main`` runs these steps and reports on them.
"""

from ._main import main

__all__ = ["main"]
