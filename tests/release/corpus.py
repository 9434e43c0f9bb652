"""Small engine programs that use every argument, function and operator.

Like ``record.py``, this runs against each released package.
"""

from functools import partial
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from sklearn_ladmpsap import engine
from sklearn_ladmpsap import functions as fn
from sklearn_ladmpsap import operators as op
from sklearn_ladmpsap.engine import Block

MAX_ITER = 600


class Ball:
    """A user's set, whose projection may miss it by rounding."""

    def value(self, x):
        return 0.0 if np.linalg.norm(x) <= 1.5 else np.inf

    def prox(self, x, step):
        return x * 1.5 / max(np.linalg.norm(x), 1.5)


class Quadratic:
    """A user's function of all the entries together, with a prox and a gradient."""

    def __init__(self, root):
        self.P, self.lipschitz = root @ root.T, np.linalg.norm(root, 2) ** 2
        self.values, self.vectors = np.linalg.eigh(self.P)

    def value(self, x):
        return np.vdot(x, self.gradient(x)) / 2

    def gradient(self, x):
        return (self.P @ x.ravel()).reshape(x.shape)

    def prox(self, x, step):
        turned = self.vectors.T @ x.ravel() / (1 + step * self.values.clip(0))
        return (self.vectors @ turned).reshape(x.shape)


class Product:
    """A user's operator."""

    def __init__(self, matrix):
        self.apply, self.adjoint = matrix.dot, matrix.T.dot
        self.norm = partial(np.linalg.norm, matrix, 2)


def kinds_of_block(version, rng):
    """Each function in each set, and with each smooth term, on a 3 × 3 matrix."""
    C, index = rng.standard_normal((3, 3)), rng.permutation(9)[:6]
    quadratic = Quadratic(rng.standard_normal((9, 12)) / 3)
    functions = {
        "Zero": fn.Zero(),
        "L1Norm": fn.L1Norm(0.3),
        "L21Norm": fn.L21Norm(0.5),
        "GroupNorm": fn.GroupNorm([[0, 2], [1]], [0.4, 2]),
        "NuclearNorm": fn.NuclearNorm(0.7),
        "SquaredNorm": fn.SquaredNorm(rng.random((3, 3)), center=C),
        "LogisticLoss": fn.LogisticLoss(np.sign(C), weight=1),
        "Box": fn.Box(-0.4, 0.6),
        "PositiveSemidefinite": fn.PositiveSemidefinite(),
        "own": quadratic,
    }
    if version >= (0, 2):
        functions |= {"Linear": fn.Linear(C / 5), "PinballLoss": fn.PinballLoss(0.8)}
    extras = {
        "alone": {},
        "nonnegative": {"within": fn.Nonnegative()},
        "in a cone": {"within": fn.PositiveSemidefinite()},
        "in a ball": {"within": Ball()},
        "smooth": {"smooth": fn.SquaredNorm(np.geomspace(0.1, 10, 3), center=C)},
        "both": {"smooth": quadratic, "within": fn.Box(-0.2, 0.9)},
    }
    b = 1 + rng.standard_normal(9)
    read = op.Selection(
        np.unravel_index([*index, *np.delete(range(9), index)], C.shape), C.shape
    )
    for (name, function), (extra, parts) in product(functions.items(), extras.items()):
        misfit = Block(fn.SquaredNorm(), op.Identity())
        yield f"{name}, {extra}", ([Block(function, read, **parts), misfit], b, {})


def kinds_of_operator(version, rng):
    A, B = rng.standard_normal((6, 10)), rng.standard_normal((6, 10))
    operators = {
        "array": A,
        "sparse": sparse.csr_array(A * (A > 0)),
        "LinearOperator": aslinearoperator(A),
        "own": Product(A),
        "LeftProduct": op.LeftProduct(A),
        "RightProduct": op.RightProduct(B.T @ A),
        "Scaling": op.Scaling(A),
    }
    noise = Block(fn.L1Norm(), op.Identity())
    for name, operator in operators.items():
        b = B if name[0] in "LRS" and name != "LinearOperator" else B[:, 0]
        block = Block(fn.L1Norm(0.3), operator, smooth=fn.SquaredNorm(0.5))
        yield f"operator {name}", ([block, noise], b, {})
    if version >= (0, 2):
        fit = Block(fn.SquaredNorm(center=A), op.Gradient(A.shape))
        variation = Block(fn.L1Norm(0.3), op.Scaling(-1))
        yield "operator Gradient", ([fit, variation], np.zeros((2, *A.shape)), {})


def curved_programs(rng):
    weights, ones = np.geomspace(1, 1000, 30), np.ones((1, 30))
    spread = Block(fn.Nonnegative(), ones, smooth=fn.SquaredNorm(weights))
    yield "uneven curvature", ([spread], [1.0], {})
    X = 0.8**0.5 * rng.standard_normal((100, 1))
    X = X + 0.2**0.5 * rng.standard_normal((100, 20))
    loss = fn.LogisticLoss(np.sign(X[:, 0] - X[:, 1] + rng.standard_normal(100)), X)
    for name, within in ("", None), (" in a box", fn.Box(-0.2, 0.5)):
        block = Block(fn.L1Norm(0.01), ones[:, :20], smooth=loss, within=within)
        yield f"zero-sum logistic{name}", ([block], [0.0], {})


def options_of_solve(version, rng):
    A, b = rng.standard_normal((8, 20)), rng.standard_normal(8)
    noise = Block(fn.SquaredNorm(), op.Identity())
    blocks = [Block(fn.L1Norm(), A), noise]

    def certificate(iterate):
        error = b - A @ iterate.x[0]
        dual = error / max(1, np.abs(A.T @ error).max())
        return np.abs(iterate.x[0]).sum() + error @ error / 2, dual @ (b - dual / 2)

    early = engine.solve(blocks, b, max_iter=5)
    options = {
        "paper": {"solver": "paper"},
        "alternating": {"solver": engine.Paper(alternating=True, beta0=0.3, rho=1)},
        "relaxed": {"solver": engine.Auto(accelerator=engine.Relaxation(1.5))},
        "tol": {"tol": 1e-10},
        "certificate": {"certificate": certificate},
        "warm_start": {"warm_start": early},
        "callback": {"callback": engine.ErgodicAverage(), "verbose": 0},
        "n_jobs": {"n_jobs": 2},
    }
    if version >= (0, 2):
        stage = engine.Stage(blocks, b, start=early.state)
        options["hooks"] = {
            "certificate": certificate,
            "estimate": lambda iterate: iterate.measures["residual"] ** 2,
            "polish": lambda iterate: iterate.x[0],
            "restart": lambda iterate: stage if iterate.n_iter == 1 else None,
        }
    for name, chosen in options.items():
        yield f"option {name}", (blocks, b, chosen)


def programs(version, seed=0):
    """Return the blocks, b and options of each program, by name."""
    rng = partial(np.random.default_rng, seed)
    return {
        **dict(kinds_of_block(version, rng())),
        **dict(kinds_of_operator(version, rng())),
        **dict(curved_programs(rng())),
        **dict(options_of_solve(version, rng())),
    }


def run(blocks, b, options, max_iter=MAX_ITER):
    """Return whether the run converged, its objective and its iterations."""
    result = engine.solve(blocks, b, max_iter=max_iter, **options)
    return result.converged, result.objective, result.n_iter
