"""One gene set's expression, for a heat map."""

from __future__ import annotations

from difflib import get_close_matches
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .model import read_study


def set_expression(
    model: Any, X: ArrayLike, y: Any, name: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray, str]:
    """Return the members' z-scores and names, the checked outcomes, and their kind."""
    study = read_study(model, X, y)
    sets, names = study.sets, study.sets.names.tolist()
    if name not in names:
        near = get_close_matches(str(name), [*map(str, names)])
        raise ValueError(
            f"name must be one of the {len(names)} sets in the model's report; got "
            f"{name!r}." + (f" The nearest are {near}." if near else "")
        )
    g = names.index(name)
    members = sets.indices[sets.indptr[g] : sets.indptr[g + 1]]
    values = study.genes.take(members).dense()
    return values, study.gene_names[members], study.y, study.kind
