"""How the time and the memory of a fit grow when the data is ten times as large.

Memory is the peak above what the process held before it made the data.
"""

from sklearn.preprocessing import scale

from examples.benchmarks.harness import isolated, options, peak_mib, report, timed
from sklearn_ladmpsap import (
    LatentLRR,
    NonnegativeMatrixCompleter,
    OverlapGroupLogisticRegression,
)
from sklearn_ladmpsap.datasets import (
    make_nonnegative_low_rank,
    make_overlapping_groups,
    make_subspaces,
)


def logistic(n_samples, n_groups):
    X, y, groups, _ = make_overlapping_groups(
        n_samples, n_groups, 5, shift=0.05, random_state=0
    )
    model = OverlapGroupLogisticRegression(groups, alpha=0.1)
    return model, scale(X, copy=False), y


def completion(n_samples, n_features):
    X, _, _ = make_nonnegative_low_rank(
        n_samples, n_features, observed=0.3, noise=0.1, sparse=True, random_state=0
    )
    # Just above the spectral norm of the noise, so that the rank stays the same.
    alpha = 0.1 * (n_samples**0.5 + n_features**0.5)
    model = NonnegativeMatrixCompleter(alpha=alpha, missing_values="unstored")
    return model, X, None


def latent_lrr(n_samples, n_features):
    X, _ = make_subspaces(5, n_samples // 5, n_features, random_state=0)
    return LatentLRR(output="salient"), X, None


# For each case: the model, the smaller size, and the axis that grows.
CASES = {
    "logistic_samples": (logistic, (1000, 100), 0),
    "logistic_features": (logistic, (500, 500), 1),
    "completion_rows": (completion, (2000, 1000), 0),
    "latent_lrr_samples": (latent_lrr, (1000, 100), 0),
    "latent_lrr_features": (latent_lrr, (100, 1000), 1),
}


def measure(make, size, repeat_for):
    before = peak_mib()
    model, X, y = make(*size)
    _, seconds = timed(model.fit, X, y, repeat_for=repeat_for)
    return {
        "shape": "x".join(map(str, X.shape)),
        "seconds": seconds,
        "mib": peak_mib() - before,
        "iterations": model.n_iter_,
        "converged": model.converged_,
    }


if __name__ == "__main__":
    args = options(__doc__, CASES).parse_args()
    for case in args.cases:
        make, size, axis = CASES[case]
        size, rows = [n // 10 if args.quick else n for n in size], []
        for _ in range(2):
            repeat_for = 0 if args.quick else 1
            rows.append(isolated(measure, make, size, repeat_for, threads=args.threads))
            report(args, "growth", case=case, **rows[-1])
            size[axis] *= 10
        small, large = rows
        time_growth = large["seconds"] / small["seconds"]
        memory_growth = large["mib"] / max(small["mib"], 1)
        report(args, "growth", case=case, time=time_growth, memory=memory_growth)
