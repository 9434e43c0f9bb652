"""Latent low-rank representation, and subspace clustering with it.

A fit passes through the files in this order:

- `_transformer` and `_clustering` hold the two estimators, and `_estimator` their base.
- `_screening` looks for gross errors. Without any, `_closed_form` has the optimum, and
  the fit goes straight on to the features or clusters.
- `_problem` states the objective and its blocks, with an error norm from `_norms`.
- `_solve` hands the engine a stage and its hooks; `_paper` has the printed stage.
- `_penalty` has the matrix penalty and the steps, and `_tracking` the partial SVD.
- `_dual` makes a dual point of the multiplier, and estimates the gap from it.
- `_certificate` proves the bounds.
- `_rows` splits any row by the fitted model, and takes out its gross errors.
- For a classifier, `_features` whitens the strongest directions of those rows.
- For clusters, `_selection` chooses their coordinates instead. It asks `_whitening`,
  which builds graphs with `_affinity`, cuts them with `_spectral`, and compares the
  cuts by `_likelihood`.
"""

from ._clustering import LatentLRRClustering
from ._transformer import LatentLRR

__all__ = ["LatentLRR", "LatentLRRClustering"]
