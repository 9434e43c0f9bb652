"""Latent LRR on its defaults: clusters, outliers, and features for a classifier.

"No repair" is the clusterer with its decomposition left out: the same search for an
affinity, on the rows as they are. "Corrupted" replaces a tenth of the entries by
uniform noise: grey levels in the faces, and up to three times the largest entry in
generated data. "Self-representation" regresses each unit row on the others, with the
ridge that is named, squares the six largest weights, and cuts that graph. "After
RobustPCA" is "No repair" on the low-rank part of RobustPCA. Whitened PCA keeps 50
components.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import HDBSCAN, KMeans, SpectralClustering, spectral_clustering
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score
from sklearn.metrics.cluster import contingency_matrix
from sklearn.neighbors import KNeighborsClassifier, LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import normalize

from examples.benchmarks.accuracy.scores import Score
from examples.benchmarks.harness import load, timed
from sklearn_ladmpsap import LatentLRR, LatentLRRClustering, RobustPCA
from sklearn_ladmpsap.datasets import make_subspaces
from sklearn_ladmpsap.latent_lrr.clustering._selection import choose

FOLDERS = {
    "Yale B, 38 people": "yaleb38_32x32",
    "Yale B, 10 people": "yaleb10_48x42",
    "COIL20": "coil20",
    "ISOLET": "isolet",
}
METRIC = "Percent correct"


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


def pick(y, per_class, seed=0):
    """Mark so many random rows of each class."""
    rng, picked = np.random.default_rng(seed), np.zeros(len(y), dtype=bool)
    for label in np.unique(y):
        picked[rng.permutation(np.flatnonzero(y == label))[:per_class]] = True
    return picked


def corrupt(X, low, high):
    rng = np.random.default_rng(0)
    return np.where(rng.random(X.shape) < 0.1, rng.uniform(low, high, X.shape), X)


def salt_and_pepper(X, rng, share):
    return np.where(rng.random(X.shape) < share, 255 * rng.integers(2, size=X.shape), X)


def white_blocks(X, rng):
    """Hide a fifth of every second square picture."""
    side = int(X.shape[1] ** 0.5)
    pictures, size = X.reshape(-1, side, side).copy(), round(side / 5**0.5)
    for picture in pictures[::2]:
        top, left = rng.integers(side - size + 1, size=2)
        picture[top : top + size, left : left + size] = 255
    return pictures.reshape(X.shape)


def ours(X, k):
    model = LatentLRRClustering(k).fit(X)
    return model.labels_, model.converged_


def no_repair(X, k):
    return choose(normalize(X), len(X), k, None, None, soft=True).cut.labels, None


def after_robust_pca(X, k):
    return no_repair(RobustPCA().fit(X).low_rank_, k)


def self_representation(X, k, ridge):
    inverse = np.linalg.inv(normalize(X) @ normalize(X).T + ridge * np.eye(len(X)))
    weights = np.abs(inverse / np.diag(inverse)[:, None] - np.eye(len(X)))
    weights *= weights >= np.sort(weights, axis=1)[:, [-6]]
    weights = normalize(weights, "max") ** 2
    graph = sparse.csr_matrix(weights + weights.T)
    options = {"assign_labels": "cluster_qr", "random_state": 0}
    return spectral_clustering(graph, n_clusters=k, **options), None


def spectral(X, k):
    model = SpectralClustering(k, affinity="nearest_neighbors", random_state=0)
    return model.fit_predict(X), None


def hdbscan(X, _):
    """Each row that it calls noise is a cluster of its own."""
    labels = HDBSCAN(copy=True).fit_predict(normalize(X))
    return np.where(labels < 0, -1 - np.arange(len(X)), labels), None


def kmeans(X, k):
    return KMeans(k, random_state=0).fit_predict(X), None


# The small ridge suits faces, and the large one is the best on average.
SELF_REPRESENTATION = {
    "Self-representation 0.01": partial(self_representation, ridge=0.01),
    "Self-representation 1": partial(self_representation, ridge=1),
}
CLUSTERERS = {
    "LatentLRRClustering": ours,
    "No repair": no_repair,
    **SELF_REPRESENTATION,
    "SpectralClustering": spectral,
    "KMeans": kmeans,
}


def clean_sets(quick):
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


def corrupted_sets(quick):
    X, y = read("Yale B, 38 people", quick)
    yield "Yale B, 38 people, corrupted", [(corrupt(X, 0, 255), y)]
    X, y = make_subspaces(5, 50, 100, 5, corrupted=0, random_state=0)
    reach = 3 * np.abs(X).max()
    yield "5 generated subspaces, corrupted", [(corrupt(X, -reach, reach), y)]


def damaged_faces(quick):
    X, y = read("Yale B, 38 people", quick)
    for name, damage in {
        "10% of the pixels black or white": partial(salt_and_pepper, share=0.1),
        "20% of the pixels black or white": partial(salt_and_pepper, share=0.2),
        "A white block on every second picture": white_blocks,
    }.items():
        pairs = []
        for seed in range(1 if quick else 5):
            rng = np.random.default_rng(seed)
            rows = pick(y, 20, seed) & np.isin(y, rng.permutation(y.max() + 1)[:15])
            pairs.append((damage(X[rows], rng), y[rows]))
        yield name, pairs


def clustering(task, sets, methods):
    for name, pairs in sets:
        for method, function in methods.items():
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*(fully connected|does not settle)")
                runs = [timed(function, X, len(set(y))) for X, y in pairs]
            results, seconds = zip(*runs, strict=True)
            labels, flags = zip(*results, strict=True)
            value = np.mean(list(map(accuracy, (y for _, y in pairs), labels)))
            converged = None if None in flags else all(flags)
            yield Score(
                task, METRIC, True, name, method, value, sum(seconds), converged
            )


def our_outliers(train, k, X):
    model = LatentLRRClustering(k).fit(train)
    return model.score_samples(X), model.converged_


def local_outliers(train, _, X):
    model = LocalOutlierFactor(novelty=True).fit(normalize(train))
    if X is train:
        return model.negative_outlier_factor_, None
    return model.score_samples(normalize(X)), None


def outliers(quick):
    """Foreign rows are resampled to the same number of features, and the same size."""
    task = "Finding the tenth of the rows that come from another data set"
    for name, other in (
        ("Yale B, 38 people", "COIL20"),
        ("COIL20", "Yale B, 38 people"),
        ("ISOLET", "COIL20"),
        ("Digits", "ISOLET"),
    ):
        (X, y), foreign = read(name, quick), read(other, quick)[0]
        X, y = X[pick(y, 30)], y[pick(y, 30)]
        rng, d = np.random.default_rng(0), X.shape[1]
        foreign = rng.permutation(foreign)[: len(X) // 9]
        foreign = foreign[:, np.arange(d) * foreign.shape[1] // d]
        rows = np.vstack([X, foreign * np.abs(X).mean() / np.abs(foreign).mean()])
        own = np.arange(len(rows)) < len(X)
        new = ~own | (np.arange(len(rows)) % 4 == 0)
        for data, train, test, truth in (
            (f"{name}; {other} in training", rows, rows, own),
            (f"{name}; {other} as new rows", rows[~new], rows[new], own[new]),
        ):
            for method, function in {
                "LatentLRRClustering": our_outliers,
                "LocalOutlierFactor": local_outliers,
            }.items():
                (values, flag), seconds = timed(function, train, len(set(y)), test)
                value = roc_auc_score(truth, values)
                yield Score(task, "AUC", True, data, method, value, seconds, flag)


def classification(quick):
    task = "One nearest neighbour, trained on 20 rows of each class"
    for name in [*FOLDERS, "Digits"]:
        X, y = read(name, quick)
        train = pick(y, 20)
        for method, steps in {
            "LatentLRR": [LatentLRR()],
            "Whitened PCA": [PCA(50, whiten=True, random_state=0)],
            "Raw features": [],
        }.items():
            pipeline = make_pipeline(*steps, KNeighborsClassifier(1))
            _, fitting = timed(pipeline.fit, X[train], y[train])
            share, scoring = timed(pipeline.score, X[~train], y[~train])
            converged = getattr(pipeline[0], "converged_", None)
            seconds = fitting + scoring
            yield Score(
                task, METRIC, True, name, method, 100 * share, seconds, converged
            )


def scores(quick: bool) -> Iterator[Score]:
    yield from clustering(
        "Clustering, given the number of clusters",
        [*clean_sets(quick), *corrupted_sets(quick)],
        CLUSTERERS,
    )
    yield from clustering(
        "Clustering 15 people of Yale B, 20 damaged pictures each",
        damaged_faces(quick),
        {
            "LatentLRRClustering": ours,
            "No repair": no_repair,
            **SELF_REPRESENTATION,
            "After RobustPCA": after_robust_pca,
        },
    )
    yield from clustering(
        "Clustering, without the number of clusters",
        clean_sets(quick),
        {"LatentLRRClustering": lambda X, _: ours(X, None), "HDBSCAN": hdbscan},
    )
    yield from outliers(quick)
    yield from classification(quick)
