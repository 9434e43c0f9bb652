"""The five rows of the paper's synthetic completion table: error, time and memory.

Each row runs in a fresh process, so the peak includes Python and making the data.
"""

import numpy as np

from examples.benchmarks.harness import isolated, options, report, timed
from sklearn_ladmpsap import NonnegativeMatrixCompleter
from sklearn_ladmpsap.datasets import make_nonnegative_low_rank

# Side, share observed, and the relative error that the paper prints.
ROWS = [
    (1000, 0.2, 9.67e-6),
    (1000, 0.1, 1.72e-5),
    (5000, 0.2, 9.05e-6),
    (5000, 0.1, 9.76e-6),
    (10_000, 0.1, 1.03e-5),
]


def recover(shape, observed, alpha, noise=0.0, rank=10):
    """Fit a planted matrix of low rank, and compare with it a few rows at a time."""
    X, left, right = make_nonnegative_low_rank(
        *shape, rank, observed=observed, noise=noise, sparse=True, random_state=0
    )
    model = NonnegativeMatrixCompleter(alpha=alpha, missing_values="unstored")
    _, seconds = timed(model.fit, X)
    miss = size = 0.0
    least = np.inf
    for first in range(0, shape[0], 50):
        truth = left[first : first + 50] @ right
        found = model.embedding_[first : first + 50] @ model.components_
        least = min(least, found.min())
        found -= truth
        miss, size = miss + np.vdot(found, found), size + np.vdot(truth, truth)
    return {
        "entries": X.nnz,
        "alpha": model.alpha_,
        "converged": model.converged_,
        "iterations": model.n_iter_,
        "rank": model.rank_,
        "relative_error": float(np.sqrt(miss / size)),
        "least_entry": float(least),
        "seconds": seconds,
    }


def with_alpha(parser):
    """Add the option --alpha."""
    parser.add_argument(
        "--alpha",
        type=lambda text: text if text == "auto" else float(text),
        default="auto",
        help="a number, or auto (the default)",
    )
    return parser


if __name__ == "__main__":
    args = with_alpha(options(__doc__)).parse_args()
    for n, observed, printed in ROWS[:1] if args.quick else ROWS:
        row = isolated(recover, (n, n), observed, args.alpha, threads=args.threads)
        case = {"n": n, "observed": observed, "printed_error": printed}
        report(args, "completion_synthetic", **case, **row)
