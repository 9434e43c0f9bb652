"""Latent LRR on its defaults: clusters, and features for a classifier.

"No repair" is the clusterer with its decomposition left out: the same search for an
affinity, on the rows as they are. "Corrupted" replaces a tenth of the entries by
uniform noise: grey levels in the faces, and up to three times the largest entry in
generated data.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans, SpectralClustering
from sklearn.datasets import load_digits
from sklearn.metrics.cluster import contingency_matrix
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import normalize

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.harness import load, timed
from sklearn_ladmpsap import LatentLRR, LatentLRRClustering
from sklearn_ladmpsap.datasets import make_subspaces
from sklearn_ladmpsap.latent_lrr.clustering._selection import choose

FOLDERS = {
    "Yale B, 38 people": "yaleb38_32x32",
    "Yale B, 10 people": "yaleb10_48x42",
    "COIL20": "coil20",
    "ISOLET": "isolet",
}
METRIC = "percent correct"


def accuracy(y, labels):
    """The percentage of rows that are right, once clusters are matched to classes."""
    table = contingency_matrix(y, labels)
    return 100 * table[linear_sum_assignment(-table)].sum() / len(y)


def read(name, quick):
    if name == "Digits":
        X, y = load_digits(return_X_y=True)
    else:
        data = load(FOLDERS[name])
        X, y = data["X"].astype(float), data["y"]
    return (X[y < 3, :: X.shape[1] // 64], y[y < 3]) if quick else (X, y)


def pick(y, per_class):
    """Mark so many random rows of each class."""
    rng, picked = np.random.default_rng(0), np.zeros(len(y), dtype=bool)
    for label in np.unique(y):
        picked[rng.permutation(np.flatnonzero(y == label))[:per_class]] = True
    return picked


def corrupt(X, low, high):
    rng = np.random.default_rng(0)
    return np.where(rng.random(X.shape) < 0.1, rng.uniform(low, high, X.shape), X)


def ours(X, k):
    model = LatentLRRClustering(k).fit(X)
    return model.labels_, model.converged_


def no_repair(X, k):
    return choose(normalize(X), len(X), k, None, None, soft=True).cut.labels, None


def spectral(X, k):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        model = SpectralClustering(k, affinity="nearest_neighbors", random_state=0)
        return model.fit_predict(X), None


def kmeans(X, k):
    return KMeans(k, random_state=0).fit_predict(X), None


CLUSTERERS = {
    "LatentLRRClustering": ours,
    "No repair": no_repair,
    "SpectralClustering": spectral,
    "KMeans": kmeans,
}


def clustering_sets(quick):
    """Yield names, each with the (X, y) pairs over which its score is a mean."""
    for name in [*FOLDERS, "Digits"]:
        yield name, [read(name, quick)]
    for name, count in (
        ("Yale B, 38 people", 10),
        ("Yale B, 38 people", 20),
        ("COIL20", 10),
    ):
        X, y = read(name, quick)
        yield f"{name}, {count} pictures each", [(X[pick(y, count)], y[pick(y, count)])]
    cells = load("pbmc")
    step = 5 if quick else 1
    yield "PBMC cells", [(cells["X"][::step, ::step].astype(float), cells["y"][::step])]
    motions = load("hopkins155")
    names = motions["names"][motions["in_155"]][: 2 if quick else None]
    yield "Hopkins155", [(motions[f"{n}__X"], motions[f"{n}__y"]) for n in names]
    X, y = read("Yale B, 38 people", quick)
    yield "Yale B, 38 people, corrupted", [(corrupt(X, 0, 255), y)]
    X, y = make_subspaces(5, 50, 100, 5, corrupted=0, random_state=0)
    reach = 3 * np.abs(X).max()
    yield "5 generated subspaces, corrupted", [(corrupt(X, -reach, reach), y)]


def clustering(quick):
    task = "Clustering, given the number of clusters"
    for name, pairs in clustering_sets(quick):
        for method, function in CLUSTERERS.items():
            runs = [timed(function, X, len(set(y))) for X, y in pairs]
            results, seconds = zip(*runs, strict=True)
            labels, flags = zip(*results, strict=True)
            value = np.mean(list(map(accuracy, (y for _, y in pairs), labels)))
            converged = all(flags) if function is ours else None
            yield Score(
                task, METRIC, True, name, method, value, sum(seconds), converged
            )


def classification(quick):
    task = "One nearest neighbour, trained on 20 rows of each class"
    for name in [*FOLDERS, "Digits"]:
        X, y = read(name, quick)
        train = pick(y, 20)
        for method, steps in ("LatentLRR", [LatentLRR()]), ("Raw features", []):
            pipeline = make_pipeline(*steps, KNeighborsClassifier(1))
            _, fitting = timed(pipeline.fit, X[train], y[train])
            share, scoring = timed(pipeline.score, X[~train], y[~train])
            converged = steps[0].converged_ if steps else None
            seconds = fitting + scoring
            yield Score(
                task, METRIC, True, name, method, 100 * share, seconds, converged
            )


def scores(quick: bool) -> Iterator[Score]:
    yield from clustering(quick)
    yield from classification(quick)
