"""Generated data: an expression study, and the LADMPSAP paper's three problems."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from ._checks import check_flag, check_integer, check_option, check_real, require_memory
from .gene_sets._text import import_pandas

__all__ = [
    "make_nonnegative_low_rank",
    "make_overlapping_groups",
    "make_pathway_study",
    "make_subspaces",
]

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Seed = int | np.random.RandomState | None

# Drawing without replacement may allocate one integer for every candidate.
_CELLS_PER_BAND = 2**20


def make_pathway_study(
    n_samples: int = 100,
    n_genes: int = 1000,
    n_sets: int = 40,
    *,
    n_planted: int = 3,
    outcome: str = "classes",
    random_state: Seed = None,
) -> tuple[Any, Any, dict[str, list[str]], list[str]]:
    """Draw logged expression, gene sets, and an outcome that a few of the sets follow.

    Each set has 10 to 40 random genes, which share a factor of their own and so are
    correlated. The planted sets also rise or fall, in turn, with a hidden state that
    sets the outcome. It needs pandas.

    Parameters
    ----------
    n_samples : int, default=100
        Number of samples.
    n_genes : int, default=1000
        Number of genes, at least 40.
    n_sets : int, default=40
        Number of gene sets.
    n_planted : int, default=3
        How many of the sets follow the outcome.
    outcome : {"classes", "number", "survival"}, default="classes"
        The kind of outcome.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    X : pandas.DataFrame of shape (n_samples, n_genes)
        The expression, on a log2 scale.
    y : ndarray of shape (n_samples,)
        ``"control"`` or ``"treated"``; a number; or records of an event and a time.
    gene_sets : dict
        The genes of each set.
    planted : list of str
        The names of the planted sets, sorted.

    Examples
    --------
    >>> from sklearn_ladmpsap.datasets import make_pathway_study
    >>> X, y, gene_sets, planted = make_pathway_study(random_state=0)
    >>> X.shape, len(gene_sets), len(planted)
    ((100, 1000), 40, 3)
    """
    _check_counts(n_samples=n_samples, n_sets=n_sets)
    check_integer("n_genes", n_genes, 40)
    check_integer("n_planted", n_planted, 0)
    _check_at_most("n_planted", n_planted, "n_sets", n_sets)
    check_option("outcome", outcome, ("classes", "number", "survival"))
    _require_floats(2.0 * n_samples * n_genes + 40 * n_sets)
    pandas, rng = import_pandas("make_pathway_study"), _generator(random_state)

    state = rng.standard_normal(n_samples)
    y: Any = state + 0.5 * rng.standard_normal(n_samples)
    if outcome == "classes":
        y = np.where(y > np.median(y), "treated", "control")
    elif outcome == "survival":
        time = rng.exponential(5 * np.exp(-1.5 * state))
        end = rng.uniform(5, 15, n_samples)
        y = np.empty(n_samples, [("event", bool), ("time", float)])
        y["event"], y["time"] = time <= end, np.minimum(time, end)
    X = rng.standard_normal((n_samples, n_genes))
    genes = np.array([f"GENE{j + 1}" for j in range(n_genes)])
    names = [f"PATHWAY_{g + 1:0{len(str(n_sets))}}" for g in range(n_sets)]
    planted, gene_sets = rng.choice(n_sets, n_planted, replace=False).tolist(), {}
    for g, name in enumerate(names):
        members = np.sort(rng.choice(n_genes, rng.integers(10, 41), replace=False))
        activity = 0.4 * rng.standard_normal(n_samples)
        if g in planted:
            activity += 0.5 * (-1) ** planted.index(g) * state
        X[:, members] += activity[:, None] * rng.uniform(0.5, 1.5, members.size)
        gene_sets[name] = genes[members].tolist()
    X = rng.uniform(5, 12, n_genes) + rng.uniform(0.4, 0.8, n_genes) * X
    table = pandas.DataFrame(X, columns=genes.tolist())
    return table, y, gene_sets, sorted(names[g] for g in planted)


def make_subspaces(
    n_subspaces: int = 5,
    n_per_subspace: int = 50,
    n_features: int = 250,
    subspace_dim: int = 5,
    *,
    corrupted: float = 0.2,
    noise: float = 0.1,
    random_state: Seed = None,
) -> tuple[Floats, Indices]:
    """Draw samples from a union of linear subspaces, and corrupt some of them.

    Each subspace is the one before it turned by one fixed random rotation.
    A sample's coordinates in its subspace are uniform on [0, 1].

    Parameters
    ----------
    n_subspaces : int, default=5
        Number of subspaces, the paper's s.
    n_per_subspace : int, default=50
        Samples in each subspace, the paper's p.
    n_features : int, default=250
        Ambient dimension, the paper's d.
    subspace_dim : int, default=5
        Dimension of each subspace, at most `n_features`.
    corrupted : float, default=0.2
        Share of the samples that get noise.
    noise : float, default=0.1
        Each entry of a corrupted sample x gets Gaussian noise of standard
        deviation ``noise * ‖x‖``.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    X : ndarray of shape (n_subspaces * n_per_subspace, n_features)
        The samples, ordered by subspace.
    y : ndarray of shape (n_subspaces * n_per_subspace,)
        The subspace of each sample.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_ladmpsap.datasets import make_subspaces
    >>> X, y = make_subspaces(3, 20, 30, 2, corrupted=0, random_state=0)
    >>> X.shape, int(np.linalg.matrix_rank(X))
    ((60, 30), 6)
    """
    _check_counts(
        n_subspaces=n_subspaces,
        n_per_subspace=n_per_subspace,
        n_features=n_features,
        subspace_dim=subspace_dim,
    )
    _check_at_most("subspace_dim", subspace_dim, "n_features", n_features)
    check_real("corrupted", corrupted, high=1)
    check_real("noise", noise)
    _require_floats(3.0 * n_subspaces * (n_per_subspace + subspace_dim) * n_features)
    rng = _generator(random_state)

    bases = _rotated_bases(n_subspaces, n_features, subspace_dim, rng)
    X = np.vstack([rng.random((n_per_subspace, subspace_dim)) @ U.T for U in bases])
    noisy = rng.choice(len(X), round(corrupted * len(X)), replace=False)
    deviation = noise * np.linalg.norm(X[noisy], axis=1, keepdims=True)
    X[noisy] += deviation * rng.standard_normal((len(noisy), n_features))
    return X, np.repeat(np.arange(n_subspaces), n_per_subspace)


def make_nonnegative_low_rank(
    n_samples: int = 100,
    n_features: int = 100,
    rank: int = 10,
    *,
    observed: float = 0.2,
    noise: float = 0.0,
    sparse: bool = False,
    random_state: Seed = None,
) -> tuple[Floats | sp.csr_array, Floats, Floats]:
    """Observe random entries of a nonnegative matrix of low rank.

    The matrix is ``left @ right`` with both factors uniform on [0, 1], so it
    is nonnegative and has exactly the given rank. With ``sparse=True`` it is
    never formed, and memory grows only with the entries and the factors.

    Parameters
    ----------
    n_samples : int, default=100
        Number of rows.
    n_features : int, default=100
        Number of columns.
    rank : int, default=10
        Rank of the matrix, at most ``min(n_samples, n_features)``.
    observed : float, default=0.2
        Share of the entries that are observed, the paper's q. They are drawn
        without replacement, and their number is rounded to the nearest integer.
    noise : float, default=0.0
        Standard deviation of the Gaussian noise on the observed entries.
    sparse : bool, default=False
        Whether to return the observations as the stored entries of a sparse
        array, for ``missing_values="unstored"``. They are the same either way.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    X : ndarray or csr_array of shape (n_samples, n_features)
        The observations. When dense, the other entries are NaN.
    left : ndarray of shape (n_samples, rank)
        Left factor of the true matrix.
    right : ndarray of shape (rank, n_features)
        Right factor of the true matrix.

    Examples
    --------
    >>> from sklearn_ladmpsap.datasets import make_nonnegative_low_rank
    >>> X, left, right = make_nonnegative_low_rank(
    ...     200, 50, 3, observed=0.1, sparse=True, random_state=0
    ... )
    >>> X.nnz, left.shape, right.shape
    (1000, (200, 3), (3, 50))
    """
    _check_counts(n_samples=n_samples, n_features=n_features, rank=rank)
    shape = (int(n_samples), int(n_features))
    _check_at_most("rank", rank, "min(n_samples, n_features)", min(shape))
    check_real("observed", observed, high=1)
    check_real("noise", noise)
    check_flag("sparse", sparse)
    cells, factors = shape[0] * shape[1], 2.0 * rank * sum(shape)
    if sparse:
        _require_floats(factors + 3 * observed * cells)
    else:
        _require_floats(factors + cells, "Pass sparse=True, or ask for a smaller size.")
    rng = _generator(random_state)

    left, right = rng.random((n_samples, rank)), rng.random((rank, n_features))
    bands = _observed_bands(left, right, observed, noise, rng)
    if sparse:
        return sp.vstack([band.tocsr() for _, band in bands], "csr"), left, right
    X = np.full(shape, np.nan)
    for first, band in bands:
        X[first + band.row, band.col] = band.data
    return X, left, right


def make_overlapping_groups(
    n_samples: int = 300,
    n_groups: int = 100,
    n_informative: int = 10,
    *,
    group_size: int = 10,
    overlap: int = 1,
    shift: float = 1.0,
    random_state: Seed = None,
) -> tuple[Floats, Indices, list[list[int]], NDArray[np.bool_]]:
    """Make two classes that differ on a few groups in a chain of groups.

    Features are uniform on [-0.5, 0.5]. Those that belong to informative
    groups only are moved up by `shift` in class 1, and down in class 0.

    Parameters
    ----------
    n_samples : int, default=300
        Number of samples, the paper's s.
    n_groups : int, default=100
        Number of groups, the paper's t.
    n_informative : int, default=10
        Number of informative groups, the paper's q, at most `n_groups`.
    group_size : int, default=10
        Features in each group.
    overlap : int, default=1
        Features that a group shares with the next, less than `group_size`.
        0 gives disjoint groups.
    shift : float, default=1.0
        Half the distance between the classes on an informative feature.
        From 0.5 up, any such feature separates the classes by itself.
    random_state : int, RandomState instance or None, default=None
        Pass an int for the same data on every call.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        The samples, with ``n_groups * (group_size - overlap) + overlap`` features.
    y : ndarray of shape (n_samples,)
        The labels 1, 0, 1, 0 and so on.
    groups : list of list of int
        The columns in each group.
    support : ndarray of bool of shape (n_features,)
        True for the informative features.

    Examples
    --------
    >>> from sklearn_ladmpsap.datasets import make_overlapping_groups
    >>> X, y, groups, support = make_overlapping_groups(
    ...     20, 3, 1, group_size=3, random_state=0
    ... )
    >>> X.shape, groups
    ((20, 7), [[0, 1, 2], [2, 3, 4], [4, 5, 6]])
    """
    _check_counts(n_samples=n_samples, n_groups=n_groups, group_size=group_size)
    check_integer("n_informative", n_informative, 0)
    _check_at_most("n_informative", n_informative, "n_groups", n_groups)
    check_integer("overlap", overlap, 0)
    _check_at_most("overlap", overlap, "group_size - 1", group_size - 1)
    check_real("shift", shift)
    _require_floats((2.0 * n_samples + 6) * n_groups * group_size)
    rng = _generator(random_state)

    stride = group_size - overlap
    members = stride * np.arange(n_groups)[:, None] + np.arange(group_size)
    support = np.ones(n_groups * stride + overlap, dtype=bool)
    support[members[rng.permutation(n_groups)[n_informative:]]] = False
    y = 1 - np.arange(n_samples) % 2
    X = rng.uniform(-0.5, 0.5, (n_samples, len(support)))
    X[:, support] += shift * (2 * y[:, None] - 1)
    return X, y, members.tolist(), support


def _rotated_bases(
    count: int, n_features: int, dim: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """Yield the orthonormal bases U, T U, T² U, ... for one random orthogonal T.

    T is drawn only on the directions that it meets, as `image` = T `domain`,
    so that wide data needs no n_features × n_features matrix.
    """
    domain = image = np.empty((n_features, 0))
    basis = _extended(domain, rng.standard_normal((n_features, dim)))
    yield basis
    for _ in range(count - 1):
        domain = _extended(domain, basis)
        image = _extended(image, rng.standard_normal((n_features, dim)))
        basis = image @ (domain.T @ basis)
        yield basis


def _extended(frame: Floats, vectors: Floats) -> Floats:
    """Extend orthonormal columns by Gram-Schmidt, while the space has room."""
    vectors = vectors[:, : len(frame) - frame.shape[1]]
    for _ in range(2):  # The second pass removes the rounding of the first.
        vectors, triangle = np.linalg.qr(vectors - frame @ (frame.T @ vectors))
        vectors *= np.copysign(1, triangle.diagonal())
    return np.hstack([frame, vectors])


def _observed_bands(
    left: Floats, right: Floats, observed: float, noise: float, rng: np.random.Generator
) -> Iterator[tuple[int, sp.coo_array]]:
    """Yield each band of rows as its first row and its share of the observations."""
    width = right.shape[1]
    height = max(1, _CELLS_PER_BAND // width)
    columns = np.ascontiguousarray(right.T)
    for first in range(0, len(left), height):
        band = left[first : first + height]
        before, cells = first * width, len(band) * width
        count = round(observed * (before + cells)) - round(observed * before)
        flat = np.sort(rng.choice(cells, count, replace=False, shuffle=False))
        i, j = np.divmod(flat.astype(np.int32), width)
        values = np.einsum("ek,ek->e", band[i], columns[j])
        values += noise * rng.standard_normal(count)
        yield first, sp.coo_array((values, (i, j)), shape=(len(band), width))


def _generator(random_state: Seed) -> np.random.Generator:
    """Seed a Generator, which samples without shuffling the whole population."""
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))


def _check_counts(**counts: Any) -> None:
    for name, count in counts.items():
        check_integer(name, count)


def _check_at_most(name: str, value: int, limit_name: str, limit: int) -> None:
    if value > limit:
        raise ValueError(f"{name} must be at most {limit_name} = {limit}; got {value}.")


def _require_floats(count: float, cure: str = "Ask for a smaller size.") -> None:
    require_memory(8 * count, "The generated data", cure)
