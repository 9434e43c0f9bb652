"""Print estimators whose parameters hold thousands of groups."""

from __future__ import annotations

import copy
import reprlib
from collections.abc import Collection
from itertools import islice

from sklearn.base import BaseEstimator

# scikit-learn itself prints no more items of a list than these.
_MOST_SHOWN = 30


class AbridgedEstimator(BaseEstimator):
    """Cuts long parameters short. scikit-learn formats every member before it cuts."""

    def __repr__(self, *args: int, **limits: int) -> str:
        return BaseEstimator.__repr__(_abridged(self), *args, **limits)

    def _get_params_html(self, *args: object, **options: object) -> object:
        """The table of parameters in a notebook, from scikit-learn 1.7 on."""
        return BaseEstimator._get_params_html(_abridged(self), *args, **options)


def _abridged(estimator: BaseEstimator) -> BaseEstimator:
    shown = copy.copy(estimator)
    for name, value in estimator.get_params(deep=False).items():
        if type(value) in (dict, list, tuple) and len(value) > _MOST_SHOWN:
            setattr(shown, name, _Abridged(value))
    return shown


class _Abridged:
    def __init__(self, values: Collection[object]) -> None:
        self._values = values

    def __repr__(self) -> str:
        values = self._values
        first = (
            dict(islice(values.items(), 3))
            if isinstance(values, dict)
            else [*islice(values, 3)]
        )
        text = reprlib.repr(first)
        return f"{text[:-1]}, ... {len(values):,} in all{text[-1]}"
