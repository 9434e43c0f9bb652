"""Subspace clustering by latent low-rank representation."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, ClusterMixin
from sklearn.utils import check_random_state

from .._checks import check_integer, require_memory
from .._fitting import atomic, record_result, warn
from ._estimator import BaseLatentLRR
from ._lines import Lines, chunks, row_norms, spread
from .clustering._affinity import neighbour_affinity
from .clustering._outliers import Rows, normality
from .clustering._selection import dense_limit, sample_limit
from .clustering._spectral import spectral_labels

# The most neighbours in the graph of a hard rank.
_NEIGHBOURS = 30
# A new row takes the votes of its nearest among at most so many training rows.
_VOTERS, _MOST_SEARCHED = 10, 5000


class LatentLRRClustering(ClassNamePrefixFeaturesOutMixin, ClusterMixin, BaseLatentLRR):
    """Group samples by the linear subspace in which they lie.

    Solve the latent low-rank representation problem

    .. math::
        \\min_{Z, L} \\|Z\\|_* + \\|L\\|_* + \\mu \\|X - ZX - XL^T\\|_1,

    take the gross errors that it finds out of X, and cluster the rows spectrally by the
    angles between their subspace coordinates.

    Read more in the :ref:`user guide <latent_lrr>`.

    Parameters
    ----------
    n_clusters : int, optional
        The number of subspaces. By default it is estimated, with a warning if the data
        leaves it in doubt.
    error_weight : float or "auto", default="auto"
        The weight :math:`\\mu` of the error, in the inverse of X's units. A larger one
        gives higher ranks and a smaller error. ``"auto"`` follows the data's size and
        noise level. If X has no gross errors, it is so large that the error is zero and
        nothing is iterated; ``error_norm="l21"`` and ``solver="paper"`` always
        iterate.
    error_norm : {"l1", "l21"}, default="l1"
        ``"l1"`` suits corrupted entries. ``"l21"``, the sum of the rows' lengths, suits
        whole corrupted samples.
    latent : bool, default=True
        ``False`` fixes ``L = 0``, which is plain low-rank representation.
    affinity_rank : int or "auto", default="auto"
        The number of subspace coordinates, at most the rank of X. A number cuts X's
        singular vectors off there. ``"auto"`` weights them instead, as gives the
        likeliest clusters; with a number for ``error_weight`` it searches for a cut.
    affinity_power : float or "auto", default="auto"
        The affinity is ``|cosine| ** affinity_power``. ``"auto"`` is the least power at
        which unrelated samples hardly count.
    n_neighbors : int, "auto" or None, default="auto"
        The neighbours of each row in a sparse affinity; ``None`` compares all pairs.
        ``"auto"`` tries 7 and up to 30. With a number for ``affinity_rank`` or
        ``error_weight``, it is ``None`` up to 1,200 distinct rows, and 30 beyond.
    solver : {"auto", "paper"}, default="auto"
        The fast path, or the printed algorithm with its own stopping rule.
    tol : float, default=1e-3
        ``solver="auto"`` stops when ``dual_gap_ <= tol * objective_``.
    max_iter : int, default=5000
        The most iterations.
    warm_start : bool, default=False
        Start from the last fit, if X has the same shape. If X and the problem are the
        same, as when only ``n_clusters`` or the affinity changes, nothing is solved.
    verbose : int, default=0
        1 prints progress twice a second, 2 at every iteration.
    random_state : int, RandomState instance or None, default=None
        Seeds the eigensolver of a sparse affinity, where ``n_neighbors``,
        ``affinity_rank`` or ``error_weight`` is a number. Nothing else is random.

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)
        The cluster of each row. Rows that are multiples of one another share theirs. A
        zero row lies in every subspace, and gets cluster 0, the largest.
    n_clusters_ : int
        The number of clusters found. It is below ``n_clusters`` if the rows do not
        have that many distinct directions.
    representation_factors_ : tuple of two ndarray of shape (n_samples, rank)
        ``left, right`` with ``Z = left @ right.T``, which ``representation_`` builds.
    projection_factors_ : tuple of two ndarray of shape (n_features, rank)
        ``left, right`` with ``L = left @ right.T``, which ``projection_`` builds.
    error_ : ndarray of shape (n_samples, n_features)
        ``X - Z X - X Lᵀ``.
    error_weight_ : float
        The weight used. It is far larger for clean data, where ``error_`` is zero.
    embedding_ : ndarray of shape (n_samples, ``affinity_rank_``)
        The training rows' subspace coordinates, at unit length.
    components_ : ndarray of shape (``affinity_rank_``, n_features)
        The axes of those coordinates.
    affinity_rank_ : int
        The number of coordinates.
    affinity_power_ : float
        The power used.
    objective_ : float
        The objective at ``Z``, ``L`` and ``error_``.
    dual_gap_ : float
        ``objective_`` minus a lower bound on the optimum.
    n_iter_ : int
        The number of iterations: 1 for the closed form of clean data, and 0 if a warm
        start had solved the problem already.
    converged_ : bool
        Whether the stopping rule passed.
    history_ : dict of ndarray
        The time, residual and stopping measures at each iteration.
    n_features_in_ : int
        The number of features seen in ``fit``.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had names that are all strings.

    See Also
    --------
    LatentLRR : The same model as a transformer.

    Examples
    --------
    >>> from sklearn.metrics import adjusted_rand_score
    >>> from sklearn_ladmpsap import LatentLRRClustering
    >>> from sklearn_ladmpsap.datasets import make_subspaces
    >>> X, y = make_subspaces(3, 30, 60, 3, random_state=0)
    >>> model = LatentLRRClustering().fit(X)
    >>> model.n_clusters_
    3
    >>> print(adjusted_rand_score(y, model.labels_))
    1.0
    """

    # What `embedding_` loses of the training rows, as in `Rows`.
    _profile: np.ndarray | None = None

    def __init__(
        self,
        n_clusters: int | None = None,
        *,
        error_weight: float | str = "auto",
        error_norm: str = "l1",
        latent: bool = True,
        affinity_rank: int | str = "auto",
        affinity_power: float | str = "auto",
        n_neighbors: int | str | None = "auto",
        solver: str = "auto",
        tol: float = 1e-3,
        max_iter: int = 5000,
        warm_start: bool = False,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.error_weight = error_weight
        self.error_norm = error_norm
        self.latent = latent
        self.affinity_rank = affinity_rank
        self.affinity_power = affinity_power
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose
        self.n_neighbors = n_neighbors
        self.random_state = random_state

    @atomic
    def fit(self, X: ArrayLike, y: object = None) -> LatentLRRClustering:
        """Fit the decomposition and cluster the rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples, one per row. They are not centred.
        y : None
            Ignored.

        Returns
        -------
        self : LatentLRRClustering
            The fitted estimator.
        """
        check_integer("n_neighbors", self.n_neighbors, also=["auto", None])
        random_state = check_random_state(self.random_state)
        rows = self._check_fit(X)
        self._require_graph_memory(len(rows))
        with self._threads(rows):
            result, clean = self._fit_decomposition(rows, to_repair=True)
            self._fit_labels(rows, clean, random_state)
        record_result(self, result)
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Assign rows by a vote of the nearest training rows, weighted by affinity.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, which may be new. Each is treated alone.

        Returns
        -------
        ndarray of shape (n_samples,)
            The clusters.
        """
        return self._vote(self._embed(self._check_rows(X)), self.labels_[self._voters])

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the rows' subspace coordinates, at unit length.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, which may be new. Each is treated alone.

        Returns
        -------
        ndarray of shape (n_samples, ``affinity_rank_``)
            Rows of one subspace are nearly orthogonal to those of another.
        """
        rows = self._check_rows(X)
        return self._embed(rows).astype(rows.dtype, copy=False)

    def score_samples(self, X: ArrayLike) -> np.ndarray:
        """Say how well each row fits its subspace. Lower is more abnormal.

        A row scores low if its nearest training rows do not span it, or if it is far
        from all but a few of the training rows. If those had gross errors, its own are
        repaired first.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows. Each is treated alone, and a training row is not its own
            neighbour.

        Returns
        -------
        ndarray of shape (n_samples,)
            Scores in standard deviations of the training rows' own. A usual row has
            about 0, and one below -3 is suspect.
        """
        rows = self._check_rows(X)
        with self._threads(rows):
            # Where the training rows were clean, a gross error is itself abnormal.
            units = (
                self._unit_rows(self._rescale(rows))
                if self._screen
                else self._repaired_units(rows)
            )
            voters = self._voters[spread(len(self._voters), _MOST_SEARCHED)]
            profile = (
                np.ones((2, len(self.embedding_)))
                if self._profile is None
                else self._profile
            )
            known = Rows(self.embedding_[voters], *profile[:, voters])
            new = Rows(self._coordinates(units), *self._profile_of(rows, units))
            # The components are orthogonal, so their lengths are all of the whitening.
            scores = normality(new, known, 1 / self._component_lengths())
        return np.where(rows.any(axis=1), scores, 0)

    @property
    def _n_features_out(self) -> int:
        return self.affinity_rank_

    def _require_graph_memory(self, n_rows: int) -> None:
        if not isinstance(self.n_neighbors, str):
            # A link of a sparse graph has an index, and several copies.
            per_row = min(80 * int(self.n_neighbors or 0), 80 * n_rows) or 24 * n_rows
            what = f"n_neighbors={self.n_neighbors} on {n_rows} rows"
            require_memory(n_rows * per_row, what, "Use 'auto', or a smaller number.")
        super()._require_graph_memory(n_rows)

    def _fit_labels(
        self, X: np.ndarray, clean: Lines | None, random_state: np.random.RandomState
    ) -> None:
        choice, units, first, places = self._fit_embedding(X, clean)
        self._profile = self._profile_of(X, units)
        del units
        _, power, n_clusters, settled, cut = choice
        points, self._voters = self.embedding_[first], first
        if cut is None or self.n_neighbors != "auto":
            n_neighbors = self._n_neighbors(len(first), n_clusters)
            labels = spectral_labels(
                points, n_clusters, power, n_neighbors, random_state
            )
        else:
            cut.eigenvectors.report()
            labels = cut.labels
        if len(labels) < len(first):
            sample = spread(len(first), sample_limit(n_clusters))
            self._voters, known = first[sample], labels
            labels = self._vote(points, known)
            labels[sample] = known
        # Place -1, that of the zero rows, reads the appended label.
        self.labels_ = np.append(_number_by_size(labels), 0)[places]
        self.n_clusters_ = int(self.labels_.max()) + 1
        if not settled:
            warn(
                "The data does not settle the number of clusters, and "
                f"n_clusters_={self.n_clusters_} is a rough guess. Give n_clusters.",
                UserWarning,
            )

    def _component_lengths(self) -> np.ndarray:
        lengths = row_norms(self._components())[:, 0]
        return np.where(lengths > 0, lengths, 1)

    def _profile_of(self, X: np.ndarray, units: np.ndarray) -> np.ndarray:
        lengths = self._component_lengths()
        squares = (units @ self._components().T) ** 2
        inside, outside = squares.sum(axis=1), np.abs(1 - squares @ lengths**-2)
        kept = inside / (inside + outside * lengths.max() ** 2)
        return np.array([kept, np.log(row_norms(self._rescale(X))[:, 0] + 1e-300)])

    def _vote(self, points: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return each point's most weighty label among its nearest voters'."""
        winners, count = np.zeros(len(points), np.int64), labels.max(initial=0) + 1
        if count == 1:
            return winners
        voters = self.embedding_[self._voters]
        n_searched = max(_MOST_SEARCHED, 100 * count)
        weights = neighbour_affinity(
            points, voters, self.affinity_power_, _VOTERS, n_searched
        )
        votes = weights @ sparse.identity(count, format="csr")[labels]
        for run in chunks(len(points), count):
            winners[run] = votes[run].toarray().argmax(axis=1)
        return np.where(points.any(axis=1), winners, 0)

    def _n_neighbors(self, n_rows: int, n_clusters: int) -> int | None:
        if not isinstance(self.n_neighbors, str):
            return self.n_neighbors
        if n_rows <= dense_limit(n_clusters):
            return None
        return min(_NEIGHBOURS, n_rows // (2 * n_clusters))


def _number_by_size(labels: np.ndarray) -> np.ndarray:
    """Number the clusters from the largest down, and equal ones by their first row."""
    _, first, inverse, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[inverse]
