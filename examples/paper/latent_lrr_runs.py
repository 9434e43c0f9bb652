"""Run any method of Tables 1 and 2, and cluster its result in one common way."""

import warnings

import numpy as np
from latent_lrr_baselines import METHODS, Problem, until_stopped
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import spectral_clustering
from sklearn.metrics import confusion_matrix
from sklearn.preprocessing import normalize
from sklearn.utils.extmath import randomized_svd

from sklearn_ladmpsap import LatentLRR

NAMES = [*METHODS, "paper", "auto"]


def solve(name, X, mu, thin=False, **settings):
    """(Z, L, E) and the number of iterations, from a baseline or from our solvers."""
    if name not in METHODS:
        model = LatentLRR(error_weight=mu, solver=name, **settings)
        model.fit(X)
        return (model.representation_, model.projection_, model.error_), model.n_iter_
    problem, n_iter = Problem(X, mu, thin), 0
    for Z, L, E in until_stopped(METHODS[name], problem):
        last, n_iter = (Z, L, E), n_iter + 1
    return (last[0] @ problem.basis.T, *last[1:]), n_iter


def accuracy(Z, y, max_rank):
    """Percent right after a spectral cut of the affinity usual for LRR."""
    _, s, Vt = randomized_svd(Z, max_rank, random_state=0)
    points = normalize(Vt.T * np.sqrt(s))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        labels = spectral_clustering(
            (points @ points.T) ** 4, n_clusters=len(set(y)), random_state=0
        )
    counts = confusion_matrix(y, labels)
    return 100 * counts[linear_sum_assignment(-counts)].sum() / len(y)
