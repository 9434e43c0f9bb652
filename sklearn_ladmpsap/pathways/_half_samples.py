"""Fit a model or a pipeline on half of the samples, and see which sets enter first."""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from .._groups._estimator import GroupModel, read_problem
from .._groups._inputs import warn_of_row_order
from .._groups._lookup import gene_names, group_names, use_report
from .._groups.paths import follow_path
from .._groups.penalty import Structure, fingerprints
from .._groups.solver import Problem, Solver
from ._pipelines import take_apart, take_rows

# Each half-sample's path, as shares of the alpha at which nothing is selected.
_PATH = np.geomspace(1, 0.01, 45)[1:]


class Choice(NamedTuple):
    """What one half-sample found."""

    chosen: np.ndarray  # a flag per candidate
    genes: list[str]  # those in the model at the path's end
    coefficients: np.ndarray  # a row for each of them
    n_missed: int  # the fits that did not converge


class Halves:
    """An estimator with its data. Neither is changed.

    The *candidates* are the distinct penalised sets. ``kinds`` has each set's number
    among them, or -1.
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        X: ArrayLike,
        y: Any,
        sample_weight: ArrayLike | None,
    ) -> None:
        steps, model = take_apart(estimator)
        if not isinstance(model, GroupModel):
            raise ValueError(
                "estimator must be an overlapping-group estimator, or a Pipeline that "
                f"ends in one; got {type(model).__name__}.{use_report(model)}"
            )
        self.model = copy.copy(model)  # It shares the groups, which may be many.
        table = X
        if steps is not None:
            # Steps that do not look at y cannot leak it, and so are fitted once. A step
            # that fails for another reason fails again below, in its own words.
            with suppress(Exception):
                table, steps = clone(steps).fit_transform(X, _Hidden()), None
        if steps is not None:
            table = clone(steps).fit_transform(X, y)
        if not hasattr(table, "iloc"):  # The steps may have dropped the index.
            warn_of_row_order(X, y=y, sample_weight=sample_weight)
        self._steps, self._data = steps, None if steps is None else (X, y)
        self.whole, _ = read_problem(self.model, table, y, sample_weight)
        self.model.group_names_ = self.whole.structure.names
        self.names, self._genes = group_names(self.model), gene_names(self.model)
        self.kinds, self.n_candidates = _kinds(self.whole.structure)

    def choose(self, n_chosen: int, rows: np.ndarray, labels: np.ndarray) -> Choice:
        """Lower alpha until enough have entered, on X's ``rows`` and y's ``labels``."""
        half, genes, kinds = self._half(rows, labels)
        chosen, n_missed = np.zeros(self.n_candidates, bool), 0
        with half.threads():
            solver = Solver(half, reused=True)
            for solution in follow_path(solver, (solver.alpha_max() or 1.0) * _PATH):
                n_missed += not solution.converged
                norms = np.bincount(kinds + 1, solution.group_norms, chosen.size + 1)
                norms = norms[1:] * ~chosen
                # Of those that enter together, the larger came first.
                first = np.argsort(-norms, kind="stable")[: n_chosen - chosen.sum()]
                chosen[first[norms[first] > 0]] = True
                if chosen.sum() == n_chosen:
                    break
        coef = solution.coefficients[:-1]
        used = np.flatnonzero(coef.any(axis=1))
        return Choice(chosen, [genes[j] for j in used], coef[used], n_missed)

    def _half(
        self, rows: np.ndarray, labels: np.ndarray
    ) -> tuple[Problem, list[str], np.ndarray]:
        """Return a half's problem, the names of its columns and its groups' kinds."""
        whole, loss = self.whole, self.whole.loss
        if self._data is None:
            half = replace(
                whole, design=whole.design.rows(rows), loss=loss.take(labels)
            )
            return half, self._genes, self.kinds
        (X, y), model = self._data, copy.copy(self.model)
        table = clone(self._steps).fit_transform(
            take_rows(X, rows), take_rows(y, labels, rows)
        )
        half, _ = read_problem(model, table, loss.y[labels], loss.sample_weight[labels])
        genes, kinds = gene_names(model), self.kinds
        if model.groups is None:  # Each column is a group, and the steps choose those.
            kind_of = dict(zip(self._genes, kinds, strict=True))
            kinds = np.array([kind_of.get(gene, -1) for gene in genes])
        return half, genes, kinds


class _Hidden:
    """Stands in for y, and fails in any step that reads it, as None may not."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("This step needs y.")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse


def _kinds(structure: Structure) -> tuple[np.ndarray, int]:
    """Number the distinct candidates, by their members; other groups get -1."""
    candidate = (structure.sizes > 0) & (structure.weights > 0)
    keys = fingerprints(structure.columns, structure.sizes)[candidate]
    kinds = np.full(candidate.size, -1)
    distinct, kinds[candidate] = np.unique(keys, return_inverse=True)
    return kinds, distinct.size
