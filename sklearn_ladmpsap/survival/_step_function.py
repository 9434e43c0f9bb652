"""A predicted curve, with the interface of scikit-survival's ``StepFunction``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import real_array


@dataclass(eq=False)
class StepFunction:
    """The function that is ``start`` before ``x[0]``, and ``y[i]`` from ``x[i]`` on."""

    x: np.ndarray
    y: np.ndarray
    start: float
    # Code written for scikit-survival reads the values as a * y + b.
    a, b = 1.0, 0.0

    @property
    def domain(self) -> tuple[float, float]:
        """The first and the last time at which the function is known."""
        return 0.0, float(self.x[-1])

    def __call__(self, times: ArrayLike) -> np.ndarray | float:
        """Return the value at each time; for a single time, a number."""
        times = np.atleast_1d(real_array("times", times))
        if times.min() < 0 or times.max() > self.x[-1]:
            raise ValueError(
                f"times must be within [0, {self.x[-1]:g}], the follow-up seen in fit. "
                "predict_survival takes later times, and keeps the last value."
            )
        values = np.append(self.start, self.y)[self.x.searchsorted(times, "right")]
        return values[0] if len(values) == 1 else values
