"""Choose latent LRR's constants without one source of data, and score them on it.

A source is a data set with all its subsets. The grid holds the constants of the
clusterer's choice among graphs, and the number of directions that the features level.
"""

from itertools import product
from unittest.mock import patch

import numpy as np
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from examples.benchmarks.accuracy.scores_latent_lrr import (
    FOLDERS,
    accuracy,
    clean_sets,
    pick,
    read,
)
from examples.benchmarks.harness import options, report
from sklearn_ladmpsap import LatentLRR, LatentLRRClustering
from sklearn_ladmpsap.latent_lrr import _features
from sklearn_ladmpsap.latent_lrr.clustering import _whitening

CLUSTERING = {
    "_NOISE": (0.03, 0.1, 0.3),
    "_GAP_WEIGHT": (0, 3, 6),
    "_NARROW": (5, 7, 10),
}
FEATURES = {"_FEW": (3, 6, 12), "_MANY": (24, 48, 96), "_NUISANCE": (0.9, 0.94, 0.98)}


def settings(module, grid, quick):
    """The constants as they are, and then the grid."""
    points = [
        dict(zip(grid, values, strict=True)) for values in product(*grid.values())
    ]
    return [
        {name: getattr(module, name) for name in grid},
        *points[: 2 if quick else None],
    ]


def sweep(module, trials, score, *args):
    scores = []
    for constants in trials:
        with patch.multiple(module, **constants):
            scores.append(score(*args))
    return scores


def clustered(model, X, y):
    return accuracy(y, model.fit_predict(X))


def classified(pipeline, X, y):
    train = pick(y, 20)
    return 100 * pipeline.fit(X[train], y[train]).score(X[~train], y[~train])


def clustering(quick):
    trials, table = settings(_whitening, CLUSTERING, quick), {}
    for name, pairs in clean_sets(quick):
        rows = []
        for X, y in pairs:
            model = LatentLRRClustering(len(set(y)), warm_start=True)
            rows.append(sweep(_whitening, trials, clustered, model, X, y))
        table[name] = np.mean(rows, axis=0)
    return trials, table


def features(quick):
    trials, table = settings(_features, FEATURES, quick), {}
    for name in [*FOLDERS, "Digits"]:
        pipeline = make_pipeline(LatentLRR(warm_start=True), KNeighborsClassifier(1))
        scores = sweep(_features, trials, classified, pipeline, *read(name, quick))
        table[name] = np.array(scores)
    return trials, table


def leave_one_out(trials, table):
    """Yield each set's score under the constants that suit the other sources best."""
    sources = {}
    for name, scores in table.items():
        sources.setdefault(name.split(",")[0], []).append(scores)
    for name, scores in table.items():
        others = [np.mean(v, 0) for k, v in sources.items() if k != name.split(",")[0]]
        best = 1 + np.mean(others, axis=0)[1:].argmax()
        yield {
            "data": name,
            "defaults": scores[0],
            "left_out": scores[best],
            "worst": scores.min(),
            **trials[best],
        }


CASES = {"clustering": clustering, "features": features}

if __name__ == "__main__":
    args = options(__doc__, CASES).parse_args()
    for case in args.cases:
        for row in leave_one_out(*CASES[case](args.quick)):
            report(args, "latent_lrr_constants", case=case, **row)
