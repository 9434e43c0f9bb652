"""Clustering accuracy of LatentLRRClustering on defaults, beside three rivals.

The plain SVD affinity is |cosine|^8 between the rows of the leading left singular
vectors. For each case it is given the best, judged by the labels, of five ranks with
and without scaling X's rows to unit length. A ConvergenceWarning of ours stops the run.
"""

import warnings

import numpy as np
from harness import load, options, report
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans, SpectralClustering, spectral_clustering
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.cluster import contingency_matrix
from sklearn.preprocessing import normalize

from sklearn_ladmpsap.datasets import make_subspaces
from sklearn_ladmpsap.latent_lrr import LatentLRRClustering

RANKS_PER_CLUSTER = (1, 2, 3, 5, 7)
PAPER_SIZES = [(5, 50, 250, 5), (10, 50, 500, 5), (20, 50, 1000, 5)]


def accuracy(y, labels):
    """The percentage of rows that are right, once clusters are matched to classes."""
    table = contingency_matrix(y, labels)
    return 100 * table[linear_sum_assignment(-table)].sum() / len(y)


def ours(X, k, **parameters):
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        return LatentLRRClustering(k, random_state=0, **parameters).fit_predict(X)


def plain_svd(X, k, ranks_per_cluster, unit_rows):
    U = np.linalg.svd(normalize(X) if unit_rows else X, full_matrices=False)[0]
    points = normalize(U[:, : ranks_per_cluster * k])
    affinity = (points @ points.T) ** 8
    return spectral_clustering(
        affinity, n_clusters=k, assign_labels="cluster_qr", random_state=0
    )


def mean_accuracy(sets, method, **parameters):
    scores = [accuracy(y, method(X, len(set(y)), **parameters)) for X, y in sets]
    return float(np.mean(scores))


def compare(sets):
    """The mean accuracy of all four methods over (X, y) pairs."""
    warnings.filterwarnings("ignore", "Graph is not fully connected")
    graph = dict(affinity="nearest_neighbors", random_state=0)
    return {
        "ours": mean_accuracy(sets, ours),
        "plain_svd": max(
            mean_accuracy(sets, plain_svd, ranks_per_cluster=m, unit_rows=unit_rows)
            for m in RANKS_PER_CLUSTER
            for unit_rows in (False, True)
        ),
        "spectral": mean_accuracy(
            sets, lambda X, k: SpectralClustering(k, **graph).fit_predict(X)
        ),
        "kmeans": mean_accuracy(
            sets, lambda X, k: KMeans(k, n_init=10, random_state=0).fit_predict(X)
        ),
    }


def corrupt(X, low, high, seed=0):
    """Replace a tenth of the entries by uniform noise."""
    rng = np.random.default_rng(seed)
    return np.where(rng.random(X.shape) < 0.1, rng.uniform(low, high, X.shape), X)


def motion_sequences(quick):
    data = load("hopkins155")
    names = data["names"][: 2 if quick else None]
    return [(data[f"{name}__X"], data[f"{name}__y"]) for name in names]


def hopkins(quick):
    yield "raw", compare(motion_sequences(quick))


def hopkins_paper(quick):
    sets = [
        (X @ np.linalg.svd(X, full_matrices=False)[2][:5].T, y)
        for X, y in motion_sequences(quick)
    ]
    yield "5 dimensions", {"ours": mean_accuracy(sets, ours, error_weight=2.4)}


def faces(quick):
    data = load("yaleb10_48x42")
    X, y = data["X"], data["y"]
    if quick:
        X, y = X[y < 2, ::10], y[y < 2]
    yield "clean", compare([(X, y)])
    yield "corrupted", compare([(corrupt(X, 0, 1), y)])


def digits(quick):
    X, y = load_digits(return_X_y=True)
    rows = slice(100 if quick else None)
    yield "clean", compare([(X[rows], y[rows])])


def corruption(quick):
    seeds = range(1 if quick else 10)
    sets = [make_subspaces(5, 50, 100, 5, corrupted=0, random_state=s) for s in seeds]
    yield "clean", compare(sets)
    for times in (3,) if quick else (1, 3, 10):
        reach = times * max(np.abs(X).max() for X, _ in sets)
        spoilt = [(corrupt(X, -reach, reach, s), y) for s, (X, y) in enumerate(sets)]
        yield f"up to {times} times the largest entry", compare(spoilt)


def synthetic(quick):
    for size in [(3, 20, 60, 3)] if quick else PAPER_SIZES:
        sets = [
            make_subspaces(*size, random_state=s) for s in range(1 if quick else 10)
        ]
        yield str(size), {"ours": mean_accuracy(sets, ours)}


def held_out(quick):
    for label, reach in ("noisy samples", 0), ("and corrupted entries", 3):
        scores = []
        for seed in range(1 if quick else 10):
            X, y = make_subspaces(5, 40 if quick else 100, 100, 5, random_state=seed)
            if reach:
                X = corrupt(X, -reach * np.abs(X).max(), reach * np.abs(X).max(), seed)
            model = LatentLRRClustering(5).fit(X[::2])
            new = model.predict(X[1::2])
            scores.append([accuracy(y[::2], model.labels_), accuracy(y[1::2], new)])
        training, new = np.mean(scores, axis=0).tolist()
        yield label, {"training": training, "held_out": new}


CASES = {
    case.__name__: case
    for case in (hopkins, hopkins_paper, faces, digits, corruption, synthetic, held_out)
}

if __name__ == "__main__":
    args = options(__doc__, CASES).parse_args()
    for case in args.cases:
        for label, row in CASES[case](args.quick):
            report(args, "latent_lrr_accuracy", case=case, data=label, **row)
