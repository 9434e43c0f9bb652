"""Does stability selection keep its bound, or warn, when no set is related to y?

The labels of two studies are permuted, so every stable set is false. Each combination
of `overlap` and `group_weights` runs on the same permutations. A row gives the mean
count of stable sets, over all calls and over those that did not warn of the bound.
"""

import warnings

import numpy as np
from threadpoolctl import threadpool_limits

from examples.benchmarks.harness import load_pathways, options, report
from sklearn_ladmpsap import OverlapGroupLogisticRegression
from sklearn_ladmpsap.pathways import stability_selection

STUDIES = ("p53", "vantveer2002_breast")
PENALTIES = [
    {"overlap": overlap, "group_weights": weights}
    for overlap in ("latent", "zero_groups")
    for weights in ("sqrt_size", None)
]


def measure(model, X, y, seeds, n_pairs):
    counts, warned = [], []
    for seed in seeds:
        labels = np.random.default_rng(seed).permutation(y)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = stability_selection(
                model, X, labels, n_pairs=n_pairs, random_state=seed
            )
        counts.append(result.selected.size)
        warned.append(any("cannot be trusted" in str(w.message) for w in caught))
    silent = np.compress(np.logical_not(warned), counts)
    return {
        "calls": len(counts),
        "warned": sum(warned),
        "bound": result.expected_false,
        "mean_stable": float(np.mean(counts)),
        "mean_stable_unwarned": float(silent.mean()) if silent.size else 0.0,
    }


if __name__ == "__main__":
    parser = options(__doc__, STUDIES)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    args = parser.parse_args()
    seeds, n_pairs = (args.seeds[:1], 2) if args.quick else (args.seeds, 50)
    broken = False
    for name in args.cases[:1] if args.quick else args.cases:
        X, y, groups = load_pathways(name)
        for penalty in PENALTIES[:1] if args.quick else PENALTIES:
            model = OverlapGroupLogisticRegression(groups, **penalty)
            with threadpool_limits(args.threads):
                row = measure(model, X, y, seeds, n_pairs)
            report(args, "stability", study=name, **penalty, **row)
            broken |= row["mean_stable_unwarned"] > row["bound"]
    if broken and not args.quick:
        raise SystemExit("The bound was broken without a warning.")
