"""Latent low-rank representation, and subspace clustering with it.

`_transformer` and `_clustering` hold the estimators, and `_estimator` their base. A fit
has three stages, which share `_lines`:

1. `decomposition` solves the convex problem.
2. `repair` replaces the gross errors that it found.
3. `clustering` groups the repaired rows, or `_features` whitens them for a classifier.
"""

from ._clustering import LatentLRRClustering
from ._transformer import LatentLRR

__all__ = ["LatentLRR", "LatentLRRClustering"]
