"""One gene set's expression, for a heat map."""

from __future__ import annotations

from difflib import get_close_matches
from typing import Any

import numpy as np

from .._study import Study, centred, inverse


def set_expression(study: Study, name: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the z-scores and the names of the set's members."""
    names = study.sets.names.tolist()
    if name not in names:
        near = get_close_matches(str(name), [*map(str, names)])
        raise ValueError(
            f"name must be one of the {len(names)} sets in the report; got "
            f"{name!r}." + (f" The nearest are {near}." if near else "")
        )
    members = np.sort(study.sets.members[[names.index(name)]].indices)
    genes, deviations = centred(study.genes.take(members))
    return genes.dense() * inverse(deviations), study.gene_names[members]
