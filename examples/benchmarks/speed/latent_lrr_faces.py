"""Latent LRR on ten Yale B faces, against full eigendecompositions at every step.

The baseline is the same method in its plain form, on the same engine: double precision,
dense unknowns in X's thin SVD, the exact matrix penalty, and a gap from the clipped
multiplier. Both stop at a relative gap of 1e-3, and both times include X's SVD.
"""

import numpy as np
from sklearn.preprocessing import normalize

from examples.benchmarks.harness import isolated, load, options, report, timed
from sklearn_ladmpsap.engine import Auto, Block, Relaxation, solve
from sklearn_ladmpsap.functions import L1Norm
from sklearn_ladmpsap.latent_lrr import LatentLRR
from sklearn_ladmpsap.operators import Identity, LeftProduct, RightProduct

TOL = 1e-3


class FullShrinkage:
    """The nuclear norm of a wide matrix, by all eigenvectors of its Gram matrix."""

    def prox(self, x, step):
        squares, vectors = np.linalg.eigh(x @ x.T)
        kept = squares > step**2
        values, vectors = np.sqrt(squares[kept]), vectors[:, kept]
        self.last_value = np.sum(values - step)
        return (vectors * (1 - step / values)) @ (vectors.T @ x)

    def value(self, x):
        return np.linalg.norm(x, "nuc")


def baseline(X, weight):
    """Solve J S Vt + U S K + E = X for a wide X of full rank, so that U is square."""
    U, s, Vt = np.linalg.svd(X, full_matrices=False)
    operators = [RightProduct(s[:, None] * Vt), LeftProduct(U * s)]
    norms = [FullShrinkage(), FullShrinkage()]

    def penalty(steps):
        outside = 1 / (steps[1] * s[:, None] ** 2 + steps[2])
        inside = 1 / (1 / outside + steps[0] * s**2) - outside

        def apply(r):
            r = U.T @ r
            return U @ (outside * r + (inside * (r @ Vt.T)) @ Vt)

        return apply

    def certificate(iterate):
        error = weight * np.abs(iterate.images[2] - iterate.residual).sum()
        Y = np.clip(-iterate.multiplier, -weight, weight)
        pulls = (operator.adjoint(Y) for operator in operators)
        gain = max(np.linalg.eigvalsh(pull @ pull.T)[-1] for pull in pulls) ** 0.5
        return sum(f.last_value for f in norms) + error, np.vdot(Y, X) / max(gain, 1)

    # A third of the natural step for the error suits faces better.
    steps = [1, 1, np.abs(X).mean() / weight / 3]
    result = solve(
        [*map(Block, norms, operators), Block(L1Norm(weight), Identity())],
        X,
        solver=Auto(
            steps=steps, penalty=penalty, adapt=lambda _: None, accelerator=Relaxation()
        ),
        certificate=certificate,
        tol=TOL,
    )
    return result.objective, result.dual_gap, result.n_iter


def ours(X, weight):
    model = LatentLRR(error_weight=weight, tol=TOL).fit(X)
    return model.objective_, model.dual_gap_, model.n_iter_


def measure(method, quick):
    X = load("yaleb10_48x42")["X"]
    X, weight = (X[:64, ::8], 0.1) if quick else (X, 0.03)
    (objective, gap, n_iter), seconds = timed(method, normalize(X), weight)
    return dict(seconds=seconds, n_iter=n_iter, objective=objective, dual_gap=gap)


if __name__ == "__main__":
    args = options(__doc__).parse_args()
    seconds = {}
    for method in (ours, baseline):
        row = isolated(measure, method, args.quick, threads=args.threads)
        seconds[method] = row["seconds"]
        report(args, "latent_lrr_faces", method=method.__name__, **row)
    report(args, "latent_lrr_faces", speed_up=seconds[baseline] / seconds[ours])
