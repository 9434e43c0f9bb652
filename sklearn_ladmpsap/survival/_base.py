"""What the survival models share."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from .._checks import real_array, require_memory
from .._groups._estimator import GroupModel
from .._groups._inputs import read_sample_weight, warn_of_row_order
from .._groups.solver import Problem, Solution
from ._concordance import concordance
from ._loss import Cox, read_survival
from ._outcome import read_outcome, read_strata
from ._step_function import StepFunction


class ProportionalHazards(BaseEstimator):
    """The predictions of a model that has linear scores and a baseline hazard."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "event_times_" in state:  # Pickles of version 0.3 lack these attributes.
            later = {"strata_": None, "event_strata_": None}
            state = later | {"unique_times_": state["event_times_"]} | state
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the log relative risk :math:`w \\cdot x`.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.

        Returns
        -------
        ndarray of shape (n_samples,)
            A higher value means an earlier event, within a stratum.
        """
        return self._linear(X)[:, 0]

    def predict_survival(
        self, X: ArrayLike, times: ArrayLike, *, stratum: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the probability of having no event up to and at each time.

        The baseline is Breslow's. It stays level after the last event seen in ``fit``,
        so it says nothing of times beyond the study's follow-up.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        times : float or array-like of shape (n_times,)
            In the units of the times in ``y``.
        stratum : label or array-like of shape (n_samples,), optional
            Each sample's stratum, if ``y`` had strata.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            The probabilities.
        """
        risks = self.predict(X)
        times = np.atleast_1d(real_array("times", times, allow_infinite=True))
        if times.ndim != 1 or times.min() < 0:
            raise ValueError("times must be a number >= 0, or a flat list of them.")
        warn_of_row_order(X, stratum=stratum)
        hazards = self._cumulative_hazards(risks, times, stratum)
        return np.asarray(np.exp(-hazards))

    def predict_survival_function(
        self,
        X: ArrayLike,
        return_array: bool = False,
        *,
        stratum: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return each sample's survival curve, as scikit-survival does.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        return_array : bool, default=False
            Return the curves' values at ``unique_times_``, in place of functions.
        stratum : label or array-like of shape (n_samples,), optional
            Each sample's stratum, if ``y`` had strata.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_unique_times)
            Step functions. Call one with times from 0 to the last time seen in ``fit``,
            or plot its attributes ``x`` and ``y``.
        """
        hazards = self.predict_cumulative_hazard_function(X, True, stratum=stratum)
        curves = np.exp(np.negative(hazards, out=hazards), out=hazards)
        return curves if return_array else self._functions(curves, start=1.0)

    def predict_cumulative_hazard_function(
        self,
        X: ArrayLike,
        return_array: bool = False,
        *,
        stratum: ArrayLike | None = None,
    ) -> np.ndarray:
        """Return each sample's cumulative hazard, as scikit-survival does.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        return_array : bool, default=False
            Return the curves' values at ``unique_times_``, in place of functions.
        stratum : label or array-like of shape (n_samples,), optional
            Each sample's stratum, if ``y`` had strata.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_unique_times)
            Minus the logarithm of :meth:`predict_survival_function`'s curves.
        """
        risks = self.predict(X)
        warn_of_row_order(X, stratum=stratum)
        curves = self._cumulative_hazards(risks, self.unique_times_, stratum)
        return curves if return_array else self._functions(curves, start=0.0)

    def score(
        self, X: ArrayLike, y: Any, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return Harrell's concordance: 0.5 for a guess, and 1 for a perfect order.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The samples.
        y : structured array or table of shape (n_samples,)
            Their events and times. With ``entry`` or ``stratum``, an event is compared
            only with the samples of its stratum that had entered before it.
        sample_weight : array-like of shape (n_samples,), optional
            A pair counts by the product of its weights.

        Returns
        -------
        float
            The share of comparable pairs in which the earlier event has more risk.
        """
        risks = self.predict(X)
        weights = read_sample_weight(sample_weight, risks.size)
        return concordance(read_outcome(y, risks.size), risks, weights)

    def _keep_baseline(self, loss: Cox, scores: np.ndarray) -> None:
        """Set the baseline hazard, from the linear score of each training sample."""
        events, self.log_cumulative_hazard_ = loss.baseline(scores.ravel())
        y = loss.y[loss.kept]
        self.event_times_ = events["time"].copy()
        self.unique_times_ = np.unique(y["time"])
        self.strata_: np.ndarray | None = None
        self.event_strata_: np.ndarray | None = None
        if "stratum" in (y.dtype.names or ()):
            self.strata_ = np.unique(y["stratum"])
            self.event_strata_ = events["stratum"].copy()

    def _cumulative_hazards(
        self, risks: np.ndarray, times: np.ndarray, stratum: Any
    ) -> np.ndarray:
        cure = "Predict fewer samples at once, or give predict_survival fewer times."
        require_memory(16 * risks.size * times.size, "The survival curves", cure)
        logs = np.empty((risks.size, times.size))
        for rows, events in self._by_stratum(stratum, risks.size):
            steps = np.append(-np.inf, self.log_cumulative_hazard_[events])
            logs[rows] = steps[self.event_times_[events].searchsorted(times, "right")]
        logs += risks[:, None]
        with np.errstate(over="ignore"):
            return np.exp(logs, out=logs)

    def _by_stratum(self, stratum: Any, n_samples: int) -> list[tuple[Any, Any]]:
        """Return an index of the samples, and one of the baseline, for each stratum."""
        if self.strata_ is None:
            if stratum is not None:
                raise ValueError(
                    'stratum was given, but the y of fit had no column "stratum". '
                    "Leave it out, or fit with that column."
                )
            return [(slice(None), slice(None))]
        known = self.strata_.tolist()
        if stratum is None:
            raise ValueError(
                f"Each stratum has its own baseline, so pass stratum= with a label for "
                f"each row of X, or one for all. The labels include {known[:5]}."
            )
        labels = read_strata("stratum", stratum)
        if labels.shape not in ((), (n_samples,)):
            raise ValueError(
                f"stratum has shape {labels.shape}; it must be ({n_samples},)."
            )
        present = np.unique(labels).tolist()
        if unknown := sorted(set(present) - set(known)):
            raise ValueError(
                f"stratum holds {unknown[:5]}, for which fit saw no sample and so has "
                f"no baseline. The labels include {known[:5]}."
            )
        labels = np.broadcast_to(labels, n_samples)
        return [(labels == label, self.event_strata_ == label) for label in present]

    def _functions(self, curves: np.ndarray, start: float) -> np.ndarray:
        times = self.unique_times_.copy()
        return np.array([StepFunction(times, curve, start) for curve in curves])


class GroupCox(ProportionalHazards, GroupModel):
    """A Cox model that is also a selector of its nonzero features."""

    def _loss(self, y: Any, sample_weight: np.ndarray) -> Cox:
        return read_survival(y, sample_weight, self.ties)

    def _keep(self, problem: Problem, solution: Solution) -> None:
        assert isinstance(problem.loss, Cox)
        self.coef_ = solution.coefficients[:-1, 0].copy()
        self._keep_baseline(problem.loss, problem.design @ self.coef_[:, None])
