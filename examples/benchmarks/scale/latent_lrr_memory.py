"""Time and peak memory of latent LRR on tall and wide data, each in a new process."""

from functools import partial

import numpy as np

from examples.benchmarks.accuracy.scores_latent_lrr import accuracy, corrupt
from examples.benchmarks.harness import isolated, options, report, timed
from sklearn_ladmpsap.latent_lrr import LatentLRR, LatentLRRClustering

N_SUBSPACES, DIMENSION = 5, 5


def subspaces(n_samples, n_features):
    """Random subspaces under dense noise, so that X has full rank, but is clean."""
    rng = np.random.default_rng(0)
    y = np.arange(n_samples) % N_SUBSPACES
    X = 0.1 * rng.standard_normal((n_samples, n_features))
    for label in range(N_SUBSPACES):
        basis = rng.standard_normal((DIMENSION, n_features)) / DIMENSION**0.5
        X[y == label] += rng.standard_normal((np.sum(y == label), DIMENSION)) @ basis
    return X, y


def tall(n, corrupted=False):
    X, y = subspaces(n, 100)
    X = corrupt(X, -10, 10) if corrupted else X
    model, seconds = timed(LatentLRRClustering(N_SUBSPACES, random_state=0).fit, X)
    return {**summary(model, seconds), "accuracy": accuracy(y, model.labels_)}


def wide(n, output="auto"):
    X, _ = subspaces(300, n)
    return summary(*timed(LatentLRR(output=output).fit, X))


def summary(model, seconds):
    return {
        "shape": "{}x{}".format(*model.error_.shape),
        "seconds": seconds,
        "n_iter": model.n_iter_,
        "converged": model.converged_,
    }


CASES = {
    "tall": tall,
    "tall_corrupted": partial(tall, corrupted=True),
    "wide": wide,
    "wide_salient": partial(wide, output="salient"),
}

if __name__ == "__main__":
    args = options(__doc__, CASES).parse_args()
    for case in args.cases:
        row = isolated(
            CASES[case], 1500 if args.quick else 50_000, threads=args.threads
        )
        report(args, "latent_lrr_memory", case=case, **row)
