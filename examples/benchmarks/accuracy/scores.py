"""One line of the scoreboard."""

from typing import NamedTuple


class Score(NamedTuple):
    """How one method did on one data set.

    Scores of one `task` make one table, with a row per `data` and a column per
    `method`. Within a task all have the same `metric`. Tasks named "title: part" share
    the table of that title.
    """

    task: str  # such as "Imputing tables: new rows"
    metric: str  # such as "RMSE in standard deviations"
    higher_is_better: bool
    data: str
    method: str
    value: float
    seconds: float  # of wall time, fit and prediction together
    converged: bool | None = None  # True or False for our estimators, None for a rival
