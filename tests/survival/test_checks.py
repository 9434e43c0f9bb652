"""scikit-learn's checks, with the numbers that they pass as y read as times."""

import functools

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_ladmpsap import OverlapGroupCox, OverlapGroupCoxCV, PathwaySurvival


def with_times(method):
    @functools.wraps(method)
    def call(self, X, y, *args, **options):
        if y is not None:
            times = 2 + np.tanh(np.asarray(y).real.astype(float).ravel() / 100)
            y = np.rec.fromarrays(
                [np.ones(times.size, bool), times], names="event,time"
            )
        return method(self, X, y, *args, **options)

    return call


class Cox(OverlapGroupCox):
    fit, score = map(with_times, (OverlapGroupCox.fit, OverlapGroupCox.score))


class CoxCV(OverlapGroupCoxCV):
    fit, score = map(with_times, (OverlapGroupCoxCV.fit, OverlapGroupCoxCV.score))


class Pathways(PathwaySurvival):
    fit, score = map(with_times, (PathwaySurvival.fit, PathwaySurvival.score))


# The checks hand over noise, gaps and tiny tables. Only Breslow's treatment of ties
# makes a weight of 2 the same as a repeated sample.
@pytest.mark.slow
@pytest.mark.filterwarnings(
    "ignore:.*(found no signal|missing value|still rising|No features were selected)"
)
@parametrize_with_checks(
    [Cox(ties="breslow"), CoxCV(ties="breslow", alphas=5), Pathways()]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
