"""Latent low-rank representation, and subspace clustering with it."""

from ._clustering import LatentLRRClustering
from ._transformer import LatentLRR

__all__ = ["LatentLRR", "LatentLRRClustering"]
