"""Latent low-rank representation as a transformer."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.exceptions import NotFittedError

from .._checks import check_option, require_memory
from .._fitting import atomic, record_result, warn
from ._estimator import BaseLatentLRR
from ._features import Levelling
from ._lines import Lines, thin_svd
from .clustering._affinity import dense_affinity

_OUTPUTS = ("auto", "salient", "embedding", "affinity")
# What only some outputs fit.
_OPTIONAL = (
    "embedding_",
    "components_",
    "affinity_rank_",
    "affinity_power_",
    "_levelling",
)


class LatentLRR(ClassNamePrefixFeaturesOutMixin, BaseLatentLRR):
    """Latent low-rank representation: features, coordinates or affinities.

    Split X into a principal part :math:`ZX`, a salient part :math:`XL^T` and an error:

    .. math::
        \\min_{Z, L} \\|Z\\|_* + \\|L\\|_* + \\mu \\|X - ZX - XL^T\\|_1

    Read more in the :ref:`user guide <latent_lrr>`.

    Parameters
    ----------
    output : {"auto", "salient", "embedding", "affinity"}, default="auto"
        What ``transform`` gives. ``"auto"`` is features for a classifier, of X's shape:
        repaired rows of unit length, with the strongest directions levelled; below
        rank 8, the rows as they are. With a number for ``error_weight`` it means
        ``"salient"``, which is :math:`XL^T`. The others are subspace coordinates, and
        affinities to the training rows.
    n_clusters : int, optional
        The number of subspaces, if known. It guides ``affinity_rank="auto"``.
    error_weight : float or "auto", default="auto"
        The weight :math:`\\mu` of the error, in the inverse of X's units. A larger one
        gives higher ranks and a smaller error. ``"auto"`` follows the data's size and
        noise level. If X has no gross errors, it is so large that the error is zero and
        nothing is iterated; ``output="salient"``, ``error_norm="l21"`` and
        ``solver="paper"`` always iterate.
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

    Attributes
    ----------
    representation_factors_ : tuple of two ndarray of shape (n_samples, rank)
        ``left, right`` with ``Z = left @ right.T``, which ``representation_`` builds.
    projection_factors_ : tuple of two ndarray of shape (n_features, rank)
        ``left, right`` with ``L = left @ right.T``, which ``projection_`` builds.
    error_ : ndarray of shape (n_samples, n_features)
        ``X - Z X - X Lᵀ``.
    error_weight_ : float
        The weight used. It is far larger for clean data, where ``error_`` is zero.
    embedding_ : ndarray of shape (n_samples, ``affinity_rank_``)
        The training rows' subspace coordinates, at unit length. This and the next
        three are not fitted for features of X's shape.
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
    LatentLRRClustering : The same model, through to cluster labels.

    Examples
    --------
    >>> from sklearn_ladmpsap import LatentLRR
    >>> from sklearn_ladmpsap.datasets import make_subspaces
    >>> X, _ = make_subspaces(3, 20, 30, 2, random_state=0)
    >>> model = LatentLRR().fit(X)
    >>> model.transform(X).shape
    (60, 30)
    >>> model.dual_gap_ <= 1e-3 * model.objective_
    True
    """

    # Estimators stored by version 0.3 or earlier level the rows as they are.
    _repairs_features = False

    def __init__(
        self,
        *,
        output: str = "auto",
        n_clusters: int | None = None,
        error_weight: float | str = "auto",
        error_norm: str = "l1",
        latent: bool = True,
        affinity_rank: int | str = "auto",
        affinity_power: float | str = "auto",
        solver: str = "auto",
        tol: float = 1e-3,
        max_iter: int = 5000,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.output = output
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

    @atomic
    def fit(self, X: ArrayLike, y: object = None) -> LatentLRR:
        """Fit the decomposition, and the coordinates if ``output`` needs them.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples, one per row. They are not centred.
        y : None
            Ignored.

        Returns
        -------
        self : LatentLRR
            The fitted transformer.
        """
        output, rows = self._output(), self._check_fit(X)
        for name in _OPTIONAL:
            self.__dict__.pop(name, None)
        if output in ("embedding", "affinity"):
            self._require_graph_memory(len(rows))
        with self._threads(rows):
            result, clean = self._fit_decomposition(rows, to_repair=output != "salient")
            if output == "auto":
                self._fit_levelling(rows, clean)
            elif output != "salient":
                if cut := self._fit_embedding(rows, clean)[0].cut:
                    cut.eigenvectors.report()
        record_result(self, result)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the rows' features, salient parts, coordinates or affinities.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, which may be new. Each is treated alone.

        Returns
        -------
        ndarray of shape (n_samples, n_outputs)
            One column per feature, per coordinate or per training row.
        """
        rows = self._check_rows(X)
        output = self._fitted_output()
        if output == "auto":
            levelling = Levelling(*self._levelling)
            with self._threads(rows):
                repairs = self._repairs_features and levelling.losses.size
                features = levelling.apply(
                    self._repaired_units(rows) if repairs else rows
                )
            return features.astype(rows.dtype, copy=False)
        if output == "salient":
            if not self.latent:
                warn(
                    "With latent=False the salient part is zero. Set "
                    "output='embedding' or output='affinity', or call decompose.",
                    UserWarning,
                )
            left, right = self.projection_factors_
            return ((rows @ right) @ left.T).astype(rows.dtype, copy=False)
        if self.output == "embedding":
            return self._embed(rows).astype(rows.dtype, copy=False)
        require_memory(
            12 * len(rows) * len(self.embedding_),
            "output='affinity'",
            "Use output='embedding', or LatentLRRClustering, whose graph is sparse.",
        )
        affinity = dense_affinity(
            self._embed(rows), self.embedding_, self.affinity_power_
        )
        return affinity.astype(rows.dtype, copy=False)

    @property
    def _n_features_out(self) -> int:
        if self._fitted_output() in ("auto", "salient"):
            return self.n_features_in_
        return self.embedding_.shape[self.output == "embedding"]

    def _fit_levelling(self, X: np.ndarray, clean: Lines | None) -> None:
        if clean and clean.all_distinct:
            spectrum = clean.spectrum
        else:
            first = self._distinct_lines(X, clean)[0]
            spectrum = thin_svd(self._fit_repair(X, first, clean))
        self._levelling, self._repairs_features = tuple(Levelling.fit(spectrum)), True

    def _output(self) -> str:
        check_option("output", self.output, _OUTPUTS)
        by_hand = not isinstance(self.error_weight, str)
        return "salient" if by_hand and self.output == "auto" else self.output

    def _fitted_output(self) -> str:
        output = self._output()
        needed = {"auto": "_levelling", "salient": "error_"}.get(output, "embedding_")
        if not hasattr(self, needed):
            raise NotFittedError(f"Call fit after setting output={self.output!r}.")
        return output
