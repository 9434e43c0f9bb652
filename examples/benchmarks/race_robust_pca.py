"""Race RobustPCA and pyrpca to recover a planted matrix, a tenth of it corrupted."""

from functools import partial

import numpy as np
from race import Race, main

from sklearn_ladmpsap import RobustPCA


class Planted:
    accuracy = 1e-6

    def __init__(self, shape, quick):
        n, d = (side // 5 if quick else side for side in shape)
        rng, rank = np.random.default_rng(0), min(n, d) // 20
        self.truth = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, d))
        self.X = self.truth + rng.uniform(-50, 50, (n, d)) * (rng.random((n, d)) < 0.1)

    def error(self, low_rank):
        return np.linalg.norm(low_rank - self.truth) / np.linalg.norm(self.truth)


def ours(problem, trace):
    trace.tighten(lambda tol: RobustPCA(tol=tol).fit(problem.X).low_rank_, [1e-4, 1e-7])


def pyrpca(problem, trace):
    from pyrpca import rpca_pcp_ialm

    def solve(tol):
        weight = max(problem.X.shape) ** -0.5
        return rpca_pcp_ialm(problem.X, weight, tol=tol, verbose=False)[0]

    trace.tighten(solve, [1e-6, 3e-7, 1e-7, 1e-8])


RACES = {
    f"robust_pca_{n}x{d}": Race(
        partial(Planted, (n, d)), ours, {"pyrpca": pyrpca}, {("pyrpca",): 2}
    )
    for n, d in [(2000, 200), (1000, 1000)]
}

if __name__ == "__main__":
    main(__doc__, RACES)
