"""Classes, a number and survival: what each means to a test, an effect and a score."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.linalg import null_space, orth
from scipy.special import softmax
from scipy.stats import rankdata

from .._checks import real_array
from .._groups._loss import Loss
from .._groups.design import Design
from ..logistic._loss import class_scores, read_classes
from ..regression._loss import read_numbers
from ..survival._concordance import concordance
from ..survival._loss import read_survival
from ..survival._outcome import stratum_codes
from ._hazard_ratios import log_hazard_ratios
from ._null_model import covariate_scores
from ._values import inverse


class Comparison(NamedTuple):
    """What a report tests: each gene's slope on ``tested``, beside ``nuisance``."""

    tested: np.ndarray
    nuisance: np.ndarray
    #: For each tested column, the directions of a positive and of a negative effect.
    directions: list[tuple[str, str]]
    #: A sentence on what a positive effect means.
    meaning: str
    #: Whether each direction names the side that is higher, so an effect needs no sign.
    two_sided: bool = False


class Outcome:
    """The checked outcomes of some samples. A subclass reads them into a ``loss``."""

    #: The public name of this kind, and that of its measure of prediction.
    kind: ClassVar[str]
    metric: ClassVar[str]
    loss: Loss

    @property
    def y(self) -> np.ndarray:
        return self.loss.y

    def take(self, rows: np.ndarray) -> Outcome:
        return type(self)(self.y[rows], rows.size)

    def __init__(self, y: Any, n_samples: int) -> None:
        raise NotImplementedError

    def scores(self) -> np.ndarray:
        """Return the outcome as centred columns, which rise with it."""
        raise NotImplementedError

    def comparison(self, covariates: np.ndarray, contrast: Any) -> Comparison:
        raise NotImplementedError

    def effects(
        self, slopes: np.ndarray, genes: Design, covariates: np.ndarray
    ) -> np.ndarray:
        """Return the effects of the centred genes, given their least-squares slopes."""
        return slopes

    def levels(self) -> np.ndarray:
        """Number a few groups of like outcomes, within which genes may vary alike."""
        scores = self.scores()[:, 0]
        return np.searchsorted(np.quantile(scores, [1 / 3, 2 / 3]), scores)

    def arranged(self) -> tuple[np.ndarray, np.ndarray | None, str]:
        """Return the order for a display, any labels for its runs, and its rule."""
        return np.argsort(self.y, kind="stable"), None, "y"

    def smallest_class(self) -> int:
        """Return the fewest samples that a gene must be allowed to mark."""
        return len(self.y) // 2

    def lacking(self, rows: np.ndarray) -> str:
        """Say what these rows lack, if a coefficient of theirs alone has no optimum."""
        return ""

    def from_scores(self, scores: np.ndarray) -> np.ndarray:
        """Turn linear scores, with the outputs on the last axis, into predictions."""
        return scores

    def predictions(self, model: Any, X: Any, training: Any) -> np.ndarray:
        """Return a model's predictions, in a form that can be pooled over folds."""
        return np.asarray(model.predict(X))[:, None]

    def interval(
        self, scores: np.ndarray, margins: np.ndarray, n_units: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return Wilson's interval for a share, whose symmetric one has these margins.

        A perfect score has no margin, so it gets the interval of a share that is
        ``n_units`` out of ``n_units``.
        """
        variances = scores * (1 - scores)
        ratios = np.where(variances > 0, margins**2 * inverse(variances), 4 / n_units)
        half = np.sqrt(ratios * variances + ratios**2 / 4)
        low, high = ((scores + ratios / 2 + x) / (1 + ratios) for x in (-half, half))
        return np.minimum(low, scores).clip(0), np.maximum(high, scores).clip(max=1)

    def performance(self, predictions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the metric on some rows, for each model.

        ``predictions`` has the shape (n_samples, n_models, n_outputs). The result is
        NaN if those rows do not define it.
        """
        raise NotImplementedError


class Classes(Outcome):
    kind, metric = "classes", "AUC"

    def __init__(self, y: Any, n_samples: int) -> None:
        self.loss = read_classes(y, np.ones(n_samples), None, 0)
        self.classes = self.loss.classes
        self._indicators = 1.0 * (self.y[:, None] == self.classes)

    def scores(self) -> np.ndarray:
        return self._indicators - self._indicators.mean(axis=0)

    def comparison(self, covariates: np.ndarray, contrast: Any) -> Comparison:
        labels = self.classes.tolist()
        if contrast is None and len(labels) > 2:
            directions = [(f"up in {x}", f"down in {x}") for x in labels]
            meaning = "higher in the class that the row names than in the others"
            return Comparison(self._indicators, covariates, directions, meaning)
        weights = _read_contrast(labels[::-1] if contrast is None else contrast, labels)
        # The slope on this column is the weighted sum of the classes' means.
        tested = self._indicators @ (weights / (weights @ weights))[:, None]
        others = self._indicators @ null_space(weights[None])
        nuisance = np.hstack([covariates, others])
        if np.count_nonzero(weights) == 2:
            high, low = labels[weights.argmax()], labels[weights.argmin()]
            directions = [(f"up in {high}", f"up in {low}")]
            meaning = f"higher in {high} than in {low}"
            return Comparison(tested, nuisance, directions, meaning, two_sided=True)
        terms = [f"{w:+g} × {x}" for x, w in zip(labels, weights, strict=True) if w]
        directions = [("up in contrast", "down in contrast")]
        return Comparison(tested, nuisance, directions, f"{' '.join(terms)} is above 0")

    def levels(self) -> np.ndarray:
        return np.asarray(self._indicators.argmax(axis=1))

    def arranged(self) -> tuple[np.ndarray, np.ndarray | None, str]:
        return np.argsort(self.y, kind="stable"), self.y, "class"

    def smallest_class(self) -> int:
        return int(self._indicators.sum(axis=0).min())

    def lacking(self, rows: np.ndarray) -> str:
        absent = self.classes[~self._indicators[rows].any(axis=0)].tolist()
        return f"no sample of the class {absent[0]!r}" if absent else ""

    def from_scores(self, scores: np.ndarray) -> np.ndarray:
        """Return each class's probability; of two, only the second's."""
        flat = class_scores(scores.reshape(-1, scores.shape[-1]))
        return softmax(flat, axis=1)[:, -scores.shape[-1] :].reshape(scores.shape)

    def predictions(self, model: Any, X: Any, training: Any) -> np.ndarray:
        return np.asarray(model.predict_proba(X)[:, -self.loss.shape[1] :])

    def performance(self, predictions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The area under the ROC curve, averaged over each class against the rest."""
        own = self._indicators[rows, -predictions.shape[2] :]
        n_own = own.sum(axis=0)
        ranks = np.einsum("imk,ik->mk", rankdata(predictions[rows], axis=0), own)
        pairs = n_own * (len(own) - n_own)
        areas = (ranks - n_own * (n_own + 1) / 2) / np.where(pairs > 0, pairs, np.nan)
        return np.asarray(areas.mean(axis=1))


class Number(Outcome):
    kind, metric = "number", "R²"

    def __init__(self, y: Any, n_samples: int) -> None:
        self.loss = read_numbers(y, np.ones(n_samples), center=True)

    def scores(self) -> np.ndarray:
        return self.y[:, None] - self.loss.offset

    def comparison(self, covariates: np.ndarray, contrast: Any) -> Comparison:
        _refuse_contrast(contrast, "a number")
        directions = [("up with y", "down with y")]
        return Comparison(self.scores(), covariates, directions, "rises with y")

    def interval(
        self, scores: np.ndarray, margins: np.ndarray, n_units: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The interval is symmetric in the logarithm of the squared error."""
        factors = np.exp((margins * inverse(1 - scores)).clip(max=100))
        return 1 - (1 - scores) * factors, 1 - (1 - scores) / factors

    def performance(self, predictions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        errors = np.square(predictions[rows, :, 0] - self.y[rows, None]).mean(axis=0)
        return np.asarray(1 - errors / (self.y[rows].var() or np.nan))


class Survival(Outcome):
    kind, metric = "survival", "concordance"

    def __init__(self, y: Any, n_samples: int) -> None:
        self.loss = read_survival(y, np.ones(n_samples), "efron")

    def scores(self) -> np.ndarray:
        return self._residuals(np.zeros(self.loss.shape))

    def comparison(self, covariates: np.ndarray, contrast: Any) -> Comparison:
        """Correlating genes with the null model's residuals is Cox's score test."""
        _refuse_contrast(contrast, "survival")
        tested = self._residuals(self._null_scores(covariates))
        directions = [("up with risk", "down with risk")]
        meaning = "rises with the risk"
        return Comparison(tested, self._with_strata(covariates), directions, meaning)

    def effects(
        self, slopes: np.ndarray, genes: Design, covariates: np.ndarray
    ) -> np.ndarray:
        """Return each gene's log hazard ratio per standard deviation."""
        n = genes.shape[0]
        scale = inverse(np.sqrt(genes.squares(np.full(n, 1 / n))))
        columns = self._with_strata(covariates)
        columns = columns - columns.mean(axis=0)
        basis = orth(columns * inverse(np.linalg.norm(columns, axis=0)), 1e-8)
        null_scores = self._null_scores(covariates)
        genes = replace(genes, scale=scale)
        return log_hazard_ratios(genes, self.y, basis, null_scores)[:, None]

    def arranged(self) -> tuple[np.ndarray, np.ndarray | None, str]:
        runs = np.where(self.y["event"], "event", "censored")
        return np.lexsort((-self.y["time"], runs)), runs, "time, longest first"

    def lacking(self, rows: np.ndarray) -> str:
        return "" if self.y["event"][rows].any() else "no event"

    def predictions(self, model: Any, X: Any, training: Any) -> np.ndarray:
        """A model's log risks have an arbitrary origin, so the folds must share one."""
        return np.asarray(model.predict(X) - model.predict(training).mean())[:, None]

    def performance(self, predictions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        try:
            return np.array(
                [concordance(self.y[rows], x) for x in predictions[rows, :, 0].T]
            )
        except ValueError:  # There is no comparable pair.
            return np.full(predictions.shape[1], np.nan)

    def _null_scores(self, covariates: np.ndarray) -> np.ndarray:
        if not covariates.size:
            return np.zeros(self.loss.shape)
        return covariate_scores(covariates, self.loss, np.arange(len(self.y)))

    def _residuals(self, scores: np.ndarray) -> np.ndarray:
        """Return each sample's events less their expected number."""
        return -len(self.y) * self.loss.gradient(scores)

    def _with_strata(self, covariates: np.ndarray) -> np.ndarray:
        codes = stratum_codes(self.y)
        return np.hstack([covariates, codes[:, None] == np.unique(codes)])


OUTCOMES: dict[str, type[Outcome]] = {x.kind: x for x in (Classes, Number, Survival)}


def read_outcome(y: Any, n_samples: int, contrast: Any = None) -> Outcome:
    """Take a table for survival, over two numbers for a number, or else classes."""
    if y is None:
        raise ValueError("y is None; give each sample's class, number or survival.")
    if isinstance(y, str):
        raise ValueError(
            f"y is {y!r}, but only an AnnData's columns can be given by name. Give a "
            "class, a number, or an event and a time for each sample."
        )
    dtype, shape = getattr(y, "dtype", None), getattr(y, "shape", ())
    if isinstance(y, Mapping) or getattr(dtype, "names", None) or shape[1:] > (1,):
        return Survival(y, n_samples)
    values = np.asarray(y)
    if values.dtype.kind == "O":
        values = np.array(
            values.tolist(), dtype=None if _all_numbers(values) else object
        )
    declared = (
        str(dtype).lower().startswith(("categor", "enum")) or contrast is not None
    )
    if values.dtype.kind in "iuf" and not declared and np.unique(values).size > 2:
        return Number(values, n_samples)
    if values.dtype.kind == "f" and (real_array("y", values) % 1).any():
        values = values.astype(str)  # scikit-learn takes no fractions as labels.
    return Classes(values, n_samples)


def _all_numbers(values: np.ndarray) -> bool:
    return all(isinstance(x, int | float | np.number | np.bool_) for x in values.flat)


def _read_contrast(contrast: Any, labels: list[Any]) -> np.ndarray:
    """Return the weight of each class."""
    if isinstance(contrast, tuple | list) and len(contrast) == 2:
        contrast = dict(zip(contrast, (1, -1), strict=True))
    if not isinstance(contrast, Mapping) or len(contrast) < 2:
        raise ValueError(
            'contrast must be two different classes, such as ("treated", "control"), '
            f"or a dict from class to weight; got {contrast!r:.60}."
        )
    weights, spelt = np.zeros(len(labels)), [*map(str, labels)]
    given = real_array("contrast", list(contrast.values()))
    for label, weight in zip(contrast, given, strict=True):
        if label not in labels and str(label) not in spelt:
            raise ValueError(f"contrast names {label!r}, but y has {labels[:30]}.")
        weights[labels.index(label) if label in labels else spelt.index(str(label))] = (
            weight
        )
    if not abs(weights.sum()) < 1e-8 * np.abs(weights).sum():
        raise ValueError(
            "The weights of contrast must sum to 0, and not all be 0; they sum to "
            f"{weights.sum():g}."
        )
    return weights


def _refuse_contrast(contrast: Any, kind: str) -> None:
    if contrast is not None:
        raise ValueError(f"contrast compares classes, but y is {kind}. Leave it out.")
