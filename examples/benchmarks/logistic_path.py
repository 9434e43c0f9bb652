"""The cost of a path of 50 alphas on van 't Veer, in single fits at alpha=0.08.

The path is the cross-validated estimator's own. Given one fold that trains on all the
data, it runs the path twice (once for the fold, with scoring), so half its time counts.
"""

import numpy as np
from harness import isolated, load_pathways, options, report, timed

from sklearn_ladmpsap import (
    OverlapGroupLogisticRegression,
    OverlapGroupLogisticRegressionCV,
)
from sklearn_ladmpsap.datasets import make_overlapping_groups


def measure(quick):
    if quick:
        X, y, groups, _ = make_overlapping_groups(40, 20, 3, random_state=0)
    else:
        X, y, groups = load_pathways("vantveer2002_breast")
    repeat_for, rows = 0 if quick else 2, np.arange(len(y))
    single = OverlapGroupLogisticRegression(groups, alpha=0.08)
    twice = OverlapGroupLogisticRegressionCV(groups, alphas=50, cv=[(rows, rows)])
    _, one_fit = timed(single.fit, X, y, repeat_for=repeat_for)
    _, two_paths = timed(twice.fit, X, y, repeat_for=repeat_for)
    return {
        "fit_seconds": one_fit,
        "path_seconds": two_paths / 2,
        "path_in_fits": two_paths / 2 / one_fit,
        "target": 15,
        "converged": single.converged_ and twice.folds_converged_.all(),
    }


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    report(args, "logistic_path", **isolated(measure, args.quick, threads=args.threads))
