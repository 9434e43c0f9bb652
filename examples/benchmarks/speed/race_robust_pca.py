"""Race RobustPCA and pyrpca, on planted matrices and on real faces and video.

A planted matrix, a tenth of it corrupted, is recovered to 1e-6. On real data the goal
is an objective within 1e-4 of the optimum. We stop on a proven gap of 1e-4. pyrpca has
no such test, so its penalty's growth and its tolerance are the fastest that get there.
"""

from functools import partial

import numpy as np

from examples.benchmarks.harness import data_folder, load
from examples.benchmarks.speed.race import Race, main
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


class Real:
    accuracy = 1e-4

    def __init__(self, read, quick):
        self.X = (read()[:40, ::20] if quick else read()).astype(float)
        # Within 1e-5 of the optimum, and above it, which favours the peer.
        self.best = RobustPCA(tol=1e-5).fit(self.X).objective_

    def error(self, low_rank):
        cost = np.abs(self.X - low_rank).sum() / max(self.X.shape) ** 0.5
        return (np.linalg.norm(low_rank, "nuc") + cost) / self.best - 1


def one_person():
    data = load("yaleb10_48x42")
    return data["X"][data["y"] == data["y"][0]]


def ten_people():
    return load("yaleb10_48x42")["X"]


def video():
    with np.load(data_folder("tables") / "vtest.npz") as data:
        return data["X"]


def ours(problem, trace, tolerances=(1e-4, 1e-5, 1e-6, 1e-7)):
    trace.tighten(lambda tol: RobustPCA(tol=tol).fit(problem.X).low_rank_, tolerances)


def pyrpca(problem, trace, rho=1.5, tolerances=(1e-6, 3e-7, 1e-7, 1e-8)):
    from pyrpca import rpca_pcp_ialm

    def solve(tol):
        weight = max(problem.X.shape) ** -0.5
        return rpca_pcp_ialm(problem.X, weight, rho=rho, tol=tol, verbose=False)[0]

    trace.tighten(solve, tolerances)


def planted_race(shape):
    return Race(partial(Planted, shape), ours, {"pyrpca": pyrpca}, {("pyrpca",): 2})


def real_race(read, rho, tol):
    """`rho` takes the fewest iterations, in steps of 0.05. Faster growth stalls."""
    peer = partial(pyrpca, rho=rho, tolerances=tol / 1.5 ** np.arange(6))
    return Race(partial(Real, read), ours, {"pyrpca": peer}, {("pyrpca",): 1.5})


RACES = {
    "robust_pca_2000x200": planted_race((2000, 200)),
    "robust_pca_1000x1000": planted_race((1000, 1000)),
    "robust_pca_one_person": real_race(one_person, rho=1.3, tol=4e-5),
    "robust_pca_ten_people": real_race(ten_people, rho=1.3, tol=6e-6),
    "robust_pca_video": real_race(video, rho=1.6, tol=1.5e-5),
}

if __name__ == "__main__":
    main(__doc__, RACES)
