"""What the two estimators share: validation, the fit, and the fitted attributes."""

from __future__ import annotations

import dataclasses
import hashlib
import math
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    require_memory,
)
from .._fitting import check_solver_parameters
from .._gathering import gathered
from .._linalg.factored import LowRank
from .._linalg.norms import norm
from .._linalg.svd import svd
from .._linalg.threads import one_blas_thread
from ..engine import Result, State, Status
from ..engine._result import Progress
from ._lines import Lines, distinct_lines, row_norms, unit_rows
from .clustering._selection import Choice, choose, clusters_better, dense_limit
from .decomposition._certificate import Point
from .decomposition._closed_form import closed_form
from .decomposition._norms import ERROR_NORMS
from .decomposition._problem import Problem, Term
from .decomposition._solve import solve_problem
from .repair._mixture import Mixture
from .repair._repairer import Repairer
from .repair._rows import RowModel
from .repair._screening import Screen, screen_if_clean

# The fit's peak, in double-precision arrays of X's shape.
_WORKING_COPIES = 24
_FLOATS = [np.float64, np.float32]
# Below this many multiplications in X's Gram matrix, threads cost more than they gain.
_SMALL_PRODUCT = 5e7
# Column means below this share of the entries' size mean that X was centred.
_CENTRED = 1e-5
# Hidden from `dir`, since an estimator's HTML view would build these large matrices.
_UNLISTED = ("representation_", "projection_", "_n_features_out")
_CLEAN = "X has no gross errors: taking a weight at which E = 0, in closed form."
_CORRUPTED = "X has gross errors: solving for them."


class BaseLatentLRR(TransformerMixin, BaseEstimator):
    """Fit the decomposition and the subspace coordinates."""

    n_clusters: int | None
    error_weight: float | str
    error_norm: str
    latent: bool
    affinity_rank: int | str
    affinity_power: float | str
    solver: str
    tol: float
    max_iter: int
    warm_start: bool
    verbose: int
    objective_: float
    dual_gap_: float
    history_: dict[str, np.ndarray]
    # Centred rows get a last, constant feature of this size, with these components.
    _constant: float = 0.0
    _constant_components: np.ndarray | None = None
    # The fields of the `Screen`, if the training rows were found to be clean.
    _screen: tuple[Any, ...] | None = None
    # The fields of the `Mixture`.
    _mixture: tuple[np.ndarray, ...] | None = None
    # If most of X is zero, zeros are data and never errors.
    _keep_zeros: bool = False

    @property
    def representation_(self) -> np.ndarray:
        """The matrix Z, of shape (n_samples, n_samples), built on each access."""
        return self._expand("representation_")

    @property
    def projection_(self) -> np.ndarray:
        """The matrix L, of shape (n_features, n_features), built on each access."""
        return self._expand("projection_")

    def decompose(self, X: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Split each row into its principal part, its salient part and its error.

        The rows may be new, and each is treated alone. On the training rows the parts
        approach ``Z X``, ``X Lᵀ`` and ``error_``, within about 1% of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows to split.

        Returns
        -------
        principal, salient, error : ndarray of shape (n_samples, n_features)
            They add up to ``X``.
        """
        rows = self._check_rows(X)
        with self._threads(rows):
            parts = self._row_model().split(self._rescale(rows))
        principal, salient = (
            np.ldexp(p, self._exponent).astype(rows.dtype) for p in parts
        )
        return principal, salient, rows - principal - salient

    def __dir__(self) -> list[str]:
        names = object.__dir__(self)
        return [name for name in names if name not in _UNLISTED and hasattr(self, name)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        tags.input_tags.sparse = True
        return tags

    def _check_fit(self, X: ArrayLike) -> np.ndarray:
        check_solver_parameters(self)
        check_integer("n_clusters", self.n_clusters, also=[None])
        check_real("error_weight", self.error_weight, strict=True, also=["auto"])
        check_option("error_norm", self.error_norm, ERROR_NORMS)
        check_flag("latent", self.latent)
        check_integer("affinity_rank", self.affinity_rank, also=["auto"])
        check_real("affinity_power", self.affinity_power, strict=True, also=["auto"])
        rows = self._validated(X, reset=True)
        if self.n_clusters is not None and len(rows) < self.n_clusters:
            raise ValueError(
                f"n_samples={len(rows)} should be >= n_clusters={self.n_clusters}. "
                "Give more rows or lower n_clusters."
            )
        return rows

    def _validated(self, X: ArrayLike, *, reset: bool) -> np.ndarray:
        """Return X as a dense array, if it is complete and the job fits in memory."""
        options = {"accept_sparse": "csr", "ensure_all_finite": "allow-nan"}
        X = gathered(X, self)
        rows = validate_data(self, X, dtype=_FLOATS, reset=reset, **options)
        if reset or sparse.issparse(rows):
            require_memory(
                8 * (_WORKING_COPIES if reset else 3) * math.prod(rows.shape),
                f"Latent LRR on X of shape {rows.shape}, as a dense array,",
                "Fit a subset of the rows and transform the rest in batches, or reduce "
                "the features.",
            )
        rows = rows.toarray() if sparse.issparse(rows) else rows
        if np.isnan(rows.min()) or (np.ma.isMaskedArray(X) and np.ma.is_masked(X)):
            raise ValueError(
                f"X contains NaN or masked entries, and {type(self).__name__} needs "
                "them all. Fill them first, with NonnegativeMatrixCompleter."
            )
        return rows

    def _require_graph_memory(self, n_rows: int) -> None:
        k = self.n_clusters or 1
        require_memory(
            24 * min(n_rows, dense_limit(k)) ** 2 + 64 * n_rows * k,
            f"n_clusters={k} on {n_rows} rows",
            "Lower n_clusters, or fit a subset of the rows.",
        )

    def _threads(self, X: np.ndarray) -> AbstractContextManager[None]:
        return one_blas_thread(X.size * min(X.shape) < _SMALL_PRODUCT)

    def _check_rows(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        return self._validated(X, reset=False)

    def _fit_decomposition(
        self, X: np.ndarray, *, to_repair: bool
    ) -> tuple[Result, Lines | None]:
        """Return the run, and the rows' lines if they were found to be clean.

        Nothing is iterated if X is clean and the aim is only ``to_repair`` it, or if a
        warm start has solved the same problem already.
        """
        self._constant, self._constant_components = 0.0, None
        automatic = isinstance(self.error_weight, str)
        self._keep_zeros = automatic and bool(np.mean(X == 0) > 1 / 2)
        settings = self.error_weight, self.error_norm, self.solver
        screened = to_repair and settings == ("auto", "l1", "auto") and X.any()
        digest = hashlib.sha256(np.ascontiguousarray(X).data)
        problem = X.shape, X.dtype, *settings, self.latent, self.tol, bool(screened)
        digest.update(repr(problem).encode())
        key = digest.hexdigest()
        if self.warm_start and getattr(self, "_solved", None) == key:
            history = {name: values[:0] for name, values in self.history_.items()}
            return _finished(self.objective_, self.dual_gap_, history), None
        self._choose_units(X)
        closed = self._solve_if_clean(X) if screened else None
        result, clean = closed or (self._solve(X, bool(screened)), None)
        self._solved = key if result.converged else None
        return result, clean

    def _choose_units(self, X: np.ndarray) -> None:
        """Work in units where X is of order one; a power of two changes no digit."""
        exponent = math.frexp(max(float(X.max()), -float(X.min())))[1]
        # The printed rules depend on the units: they get X's own, short of overflow.
        self._exponent = (
            0 if self.solver == "paper" and abs(exponent) < 200 else exponent
        )

    def _solve_if_clean(self, X: np.ndarray) -> tuple[Result, Lines] | None:
        progress, lines = Progress(self.verbose), Lines.of(X := self._rescale(X))
        screen = screen_if_clean(lines, self._keep_zeros)
        if self.verbose:
            print(_CORRUPTED if screen is None else _CLEAN, flush=True)
        if screen is None:
            return None
        form = closed_form(X, lines, self.latent)
        self.representation_factors_ = form.representation
        self.projection_factors_ = form.projection
        self.error_, self._median_error = np.zeros(X.shape), 0.0
        self._screen, self._multiplier = tuple(screen), None
        self._mixture = tuple(Mixture.of_clean(lines.spectrum.s, lines.spectrum.V))
        self._store_row_model(form.atoms, form.weight)
        progress.add({"residual": 0.0, "objective": form.rank, "dual_gap": 0.0})
        return _finished(form.rank, 0.0, progress.history()), lines

    def _solve(self, X: np.ndarray, to_repair: bool) -> Result:
        problem = Problem.build(
            self._rescale(X),
            self._scaled_weight(),
            ERROR_NORMS[self.error_norm],
            self.latent,
            to_repair=to_repair,
        )
        point, result = solve_problem(
            problem,
            self._start(problem),
            solver=self.solver,
            tol=self.tol,
            max_iter=self.max_iter,
            verbose=self.verbose,
        )
        self._multiplier = (
            result.multiplier / problem.weight if self.warm_start else None
        )
        result = dataclasses.replace(
            result, x=None, multiplier=np.empty(0), state=State()
        )
        result.history["residual"] = np.ldexp(
            result.history["residual"], self._exponent
        )
        self._store(problem, point)
        return result

    def _scaled_weight(self) -> float | None:
        if isinstance(self.error_weight, str):
            return None
        if abs(math.log2(self.error_weight) + self._exponent) > 300:
            raise ValueError(
                f"error_weight={self.error_weight!r} is out of all proportion to X: it "
                "should be near the inverse of X's entries or below. Use 'auto'."
            )
        return math.ldexp(self.error_weight, self._exponent)

    def _start(self, problem: Problem) -> State | None:
        """Return the last fit as a start, if it is wanted and has the shape."""
        if not self.warm_start or not hasattr(self, "error_") or self._screen:
            return None
        if self.error_.shape != problem.X.shape or not problem.products:
            return None
        factors = self.representation_factors_, self.projection_factors_
        bases = (problem.spectrum.U, problem.spectrum.V)[: len(problem.products)]
        svds = (
            LowRank.from_factors(left, basis.T @ right)
            for (left, right), basis in zip(factors, bases, strict=False)
        )
        terms = [Term(part.left, part.values, part.right) for part in svds]
        x = [*terms, problem.error(terms)]
        if self._multiplier is None or self.solver == "paper":
            return State(x)
        return State(x, self._multiplier * problem.weight)

    def _store(self, problem: Problem, point: Point) -> None:
        U, s, V, _ = problem.spectrum
        absent = [Term(B[:, :0], s[:0], np.zeros((s.size, 0))) for B in (U, V)]
        J, K = [*point.terms, *absent[len(point.terms) :]]
        self.representation_factors_ = J.left * J.values, U @ J.right
        self.projection_factors_ = K.left * K.values, V @ K.right
        error = np.zeros_like(problem.X) if point.exact else problem.error(point.terms)
        self._median_error = float(np.median(row_norms(error)))
        self.error_ = np.ldexp(error, self._exponent, out=error)
        self._screen = None
        _, lengths, axes = svd((J.right * np.sqrt(J.values)).T * s)
        atoms = (lengths[:, None] * axes)[lengths > 0] @ V.T
        self._store_row_model(atoms, problem.weight)

    def _store_row_model(self, atoms: np.ndarray, weight: float) -> None:
        self._atoms, self._weight, self._error_norm = atoms, weight, self.error_norm
        with np.errstate(over="ignore"):  # as it may for data near the least float
            self.error_weight_ = float(np.ldexp(weight, -self._exponent))

    def _fit_embedding(
        self, X: np.ndarray, clean: Lines | None
    ) -> tuple[Choice, np.ndarray, np.ndarray, np.ndarray]:
        """Return the choice, the repaired unit rows, and their `distinct_lines`."""
        rank, power = self.affinity_rank, self.affinity_power
        automatic = isinstance(self.error_weight, str)
        if automatic:
            # Find multiples before the repair, which treats them a little differently.
            first, places = self._distinct_lines(X, clean)
            # If most rows have a multiple, X is symmetric and was not centred.
            if isinstance(rank, str) and 2 * len(first) > len(X):
                self._constant = _constant_feature(self._rescale(X))
            units = self._fit_repair(X, first, clean)
        else:
            self._mixture = None
            first, places = distinct_lines(units := self._repaired_units(X))
        choice = choose(
            units[first],
            int(np.sum(places >= 0)),
            self.n_clusters,
            None if isinstance(rank, str) else int(rank),
            None if isinstance(power, str) else float(power),
            soft=automatic,
            spectrum=clean.spectrum if clean and not self._constant else None,
        )
        self.components_, self.affinity_power_ = choice.components, choice.power
        if self._constant:
            self.components_, self._constant_components = np.hsplit(
                choice.components, [X.shape[1]]
            )
        self.affinity_rank_ = len(self.components_)
        self.embedding_ = self._coordinates(units)
        return choice, units, first, places

    def _embed(self, X: np.ndarray) -> np.ndarray:
        with self._threads(X):
            return self._coordinates(self._repaired_units(X))

    def _components(self) -> np.ndarray:
        if self._constant:
            return np.c_[self.components_, self._constant_components]
        return self.components_

    def _coordinates(self, units: np.ndarray) -> np.ndarray:
        components = self._components()
        coordinates = units @ components.T
        # A row outside the components has only rounding left, which is no direction.
        inside = row_norms(coordinates) > 1e-9 * np.linalg.norm(components[0])
        return unit_rows(coordinates * inside)

    def _unit_rows(self, rows: np.ndarray) -> np.ndarray:
        if self._constant:  # A zero row still has no direction.
            rows = np.c_[rows, self._constant * rows.any(axis=1)]
        return unit_rows(rows)

    def _distinct_lines(
        self, X: np.ndarray, clean: Lines | None
    ) -> tuple[np.ndarray, np.ndarray]:
        if clean:
            return clean.first, clean.places
        return distinct_lines(unit_rows(self._rescale(X)))

    def _fit_repair(
        self, X: np.ndarray, first: np.ndarray, clean: Lines | None
    ) -> np.ndarray:
        """Choose how rows are repaired, and return the repaired unit rows."""
        if clean and not self._constant:
            return clean.units
        if self._screen:
            return self._unit_rows(self._rescale(X))
        self._mixture = None
        if self.error_norm != "l1" or not self.error_.any():
            return self._repaired_units(X)
        mixture, *repairs = self._repairer().learn(self._rescale(X), first)
        thorough, cautious = (self._unit_rows(repairs.pop(0)) for _ in range(2))
        # On a plain background, the mixture can take the very strokes for errors.
        if not clusters_better(thorough[first], cautious[first], self.n_clusters):
            return cautious
        self._mixture = tuple(mixture)
        return thorough

    def _repaired_units(self, X: np.ndarray) -> np.ndarray:
        """Return any rows without their gross errors, at unit length."""
        return self._unit_rows(self._repairer().apply(self._rescale(X)))

    def _repairer(self) -> Repairer:
        screen = Screen(*self._screen) if self._screen else None
        mixture = Mixture(*self._mixture) if self._mixture else None
        return Repairer(self._row_model(), screen, mixture, self._keep_zeros)

    def _rescale(self, X: np.ndarray) -> np.ndarray:
        return np.ldexp(X, -self._exponent, dtype=float, order="C")

    def _row_model(self) -> RowModel:
        return RowModel(
            self._atoms,
            self.projection_factors_,
            self._weight,
            ERROR_NORMS[self._error_norm],
            self._median_error,
        )

    def _expand(self, name: str) -> np.ndarray:
        check_is_fitted(self)
        left, right = getattr(self, f"{name}factors_")
        require_memory(8 * len(left) ** 2, name, f"Use {name}factors_ instead.")
        return left @ right.T


def _finished(objective: float, gap: float, history: dict[str, np.ndarray]) -> Result:
    """Return the result of a run that needed no engine."""
    bounds, n_iter = (float(objective), gap), len(history["time"])
    return Result(
        None, np.empty(0), *bounds, Status.CONVERGED, n_iter, history, State()
    )


def _constant_feature(X: np.ndarray) -> float:
    """Return the rows' typical length if the columns are centred, and else 0.

    Centring moves subspaces off the origin, and puts two clusters on one line. With a
    constant feature, affine subspaces are linear again.
    """
    if norm(X.mean(axis=0)) > _CENTRED * norm(X) / math.sqrt(len(X)):
        return 0.0
    return float(np.median(row_norms(X)))
