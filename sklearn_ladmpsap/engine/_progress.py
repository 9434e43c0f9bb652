"""The record of a run, and its live display."""

from __future__ import annotations

import math
import time

import numpy as np

_PERIOD = 0.5  # seconds


class Progress:
    """Keep a row of measures per iteration, and print some of them.

    ``verbose=1`` prints twice a second at most, and 2 prints every row.
    """

    def __init__(self, verbose: int) -> None:
        self._verbose, self._began = verbose, time.perf_counter()
        self._rows: list[dict[str, float]] = []
        self._shown = -math.inf

    def add(self, measures: dict[str, float]) -> None:
        measures["time"] = now = time.perf_counter() - self._began
        self._rows.append(measures)
        if self._verbose > 1 or (self._verbose and now - self._shown >= _PERIOD):
            self._shown = now
            self.show()

    def show(self, note: str = "") -> None:
        if self._verbose:
            cells = "  ".join(f"{k} {v:.4g}" for k, v in self._rows[-1].items())
            print(
                f"iteration {len(self._rows):>5}  {cells}  {note}".rstrip(), flush=True
            )

    def history(self) -> dict[str, np.ndarray]:
        return {
            name: np.array([row.get(name, math.nan) for row in self._rows])
            for name in self._rows[-1]
        }
