"""Clustering accuracy on the paper's problems, and of `predict` on held-out rows.

The scoreboard has the accuracy on real data beside the alternatives.
"""

import numpy as np

from examples.benchmarks.accuracy.scores_latent_lrr import FOLDERS, accuracy, read
from examples.benchmarks.harness import load, options, report
from sklearn_ladmpsap import LatentLRRClustering
from sklearn_ladmpsap.datasets import make_subspaces

PAPER_SIZES = [(5, 50, 250, 5), (10, 50, 500, 5), (20, 50, 1000, 5)]


def mean_accuracy(sets, **parameters):
    scores = [
        accuracy(y, LatentLRRClustering(len(set(y)), **parameters).fit_predict(X))
        for X, y in sets
    ]
    return {"accuracy": float(np.mean(scores))}


def motions(quick):
    data = load("hopkins155")
    return [
        (data[f"{n}__X"], data[f"{n}__y"])
        for n in data["names"][: 2 if quick else None]
    ]


def hopkins_paper(quick):
    sets = [
        (X @ np.linalg.svd(X, full_matrices=False)[2][:5].T, y)
        for X, y in motions(quick)
    ]
    yield "5 dimensions", mean_accuracy(sets, error_weight=2.4)


def synthetic(quick):
    for size in [(3, 20, 60, 3)] if quick else PAPER_SIZES:
        seeds = range(1 if quick else 10)
        yield (
            str(size),
            mean_accuracy(make_subspaces(*size, random_state=s) for s in seeds),
        )


def split_accuracies(X, y):
    """Fit four fifths of the rows, and predict the rest."""
    new = np.random.default_rng(0).permutation(len(y)) % 5 == 0
    model = LatentLRRClustering(len(set(y))).fit(X[~new])
    return accuracy(y[~new], model.labels_), accuracy(y[new], model.predict(X[new]))


def held_out(quick):
    for name in [*FOLDERS, "Digits", "Hopkins155"]:
        sets = motions(quick) if name == "Hopkins155" else [read(name, quick)]
        training, new = np.mean([split_accuracies(*pair) for pair in sets], axis=0)
        yield name, {"training": training, "held_out": new}


CASES = {case.__name__: case for case in (hopkins_paper, synthetic, held_out)}

if __name__ == "__main__":
    args = options(__doc__, CASES).parse_args()
    for case in args.cases:
        for label, row in CASES[case](args.quick):
            report(args, "latent_lrr_accuracy", case=case, data=label, **row)
