"""The completer beside scikit-learn's imputers, on rows unseen in training.

30% of the known entries are hidden. Each imputer is fitted on four fifths of the rows
and fills the rest. Times cover fit and transform, and so the choice of alpha. Where the
columns have different units, errors are in standard deviations and the peers get
standardised columns.
"""

import warnings

import numpy as np
from harness import load, options, report, timed
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer
from threadpoolctl import threadpool_limits

from sklearn_ladmpsap import NonnegativeMatrixCompleter

TABLES = {
    "jester": lambda: load("jester5k")["X"] + 10,
    "digits": lambda: load_digits().data,
    "breast_cancer": lambda: load_breast_cancer().data,
    "wine": lambda: load_wine().data,
}
MIXED_UNITS = {"breast_cancer", "wine"}
OURS = {
    "defaults": NonnegativeMatrixCompleter(),
    "center": NonnegativeMatrixCompleter(center=True),
    "scale": NonnegativeMatrixCompleter(scale=True),
    "center+scale": NonnegativeMatrixCompleter(center=True, scale=True),
}
PEERS = {"KNNImputer": KNNImputer(), "IterativeImputer": IterativeImputer()}


def fill(imputer, train, test):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The columns of X seem")
        warnings.filterwarnings("ignore", r"\[IterativeImputer", ConvergenceWarning)
        return imputer.fit(train).transform(test)


def compare(args, name):
    rng = np.random.default_rng(0)
    truth = rng.permutation(TABLES[name]())
    X = np.where(rng.random(truth.shape) < 0.3, np.nan, truth)
    cut = 4 * len(X) // 5
    hidden = np.isnan(X[cut:]) & ~np.isnan(truth[cut:])
    units = np.nanstd(X[:cut], axis=0) if name in MIXED_UNITS else 1.0
    for label, imputer in {**OURS, **PEERS}.items():
        given = units if label in PEERS else 1.0
        filled, seconds = timed(fill, imputer, X[:cut] / given, X[cut:] / given)
        errors = ((filled * given - truth[cut:]) / units)[hidden]
        row = {"rmse": float(np.sqrt(np.mean(errors**2))), "seconds": seconds}
        report(args, "completion_imputers", table=name, imputer=label, **row)


if __name__ == "__main__":
    args = options(__doc__, cases=TABLES).parse_args()
    with threadpool_limits(args.threads):
        for name in ["wine"] if args.quick else args.cases:
            compare(args, name)
