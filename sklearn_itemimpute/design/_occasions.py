"""Many waves, as in a diary or with irregular visits: the table keeps a row per occasion."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, is_number, warn
from sklearn_itemimpute.codebook import MAX_ITEMS
from sklearn_itemimpute.table import Design, ScoreMatrix, Variable

# Up to this many waves, each always gets columns of its own.
_FEW_WAVES = 6
# Past this many, never: time grows with the square of the columns.
_MANY_WAVES = 12
# In between it takes this many people per scale and wave, as for a regression on their scores.
_PEOPLE_PER_SCORE = 10
# The trend is a line that may bend at the quartiles of the times.
_KNOTS = (0.0, 0.25, 0.5, 0.75, 1.0)
# A text with one number, such as "day 3". A hyphen is a minus only at the start of a word.
_NUMBERED = re.compile(r"\D*?((?:(?<!\S)-)?\d+(?:\.\d+)?)\D*")


def is_too_wide(data: ScoreMatrix, design: Design) -> bool:
    """Say whether a row per person would have more columns than a table may have items."""
    assert design.wave is not None
    return len(design.wave.present) * len(data.variables) > MAX_ITEMS


def has_many_waves(data: ScoreMatrix, design: Design) -> bool:
    """Say whether there are too many waves, or too few people in each, for a row per person."""
    assert design.wave is not None
    _, sizes = np.unique(design.wave.codes, return_counts=True)
    n_waves = len(sizes)
    if n_waves < 2:
        return False
    if n_waves > _MANY_WAVES or is_too_wide(data, design):
        return True
    # Only the model with a row per person has clusters above the people.
    if n_waves <= _FEW_WAVES or design.cluster is not None:
        return False
    return bool(np.median(sizes) < _PEOPLE_PER_SCORE * n_waves * len(data.scales))


@dataclass(frozen=True, eq=False)
class Occasions:
    """The usual ``step`` from one occasion to the next, and the ``knots`` of the trend."""

    step: float
    knots: FloatArray

    @classmethod
    def learn(cls, design: Design) -> "Occasions | None":
        """Find them, unless the waves' labels are no times."""
        assert design.person is not None
        times = read_times(design)
        if np.isnan(times).any():
            return None
        order = np.lexsort((times, design.person.codes))
        is_same_person = np.diff(design.person.codes[order]) == 0
        gaps = np.diff(times[order])[is_same_person]
        # The lower quartile is still one day in a diary that lacks most days.
        step = np.quantile(gaps[gaps > 0], 0.25, method="lower") if gaps.any() else 1.0
        knots = np.unique(np.quantile(times, _KNOTS, method="lower"))
        return cls(float(step), knots)

    def arrange(self, data: ScoreMatrix, design: Design) -> ScoreMatrix:
        """Add each row's time, in steps, and the covariates of the trend."""
        assert design.wave is not None
        times = read_times(design)
        if np.isnan(times).any():
            row = np.isnan(times).argmax()
            label = design.wave.labels[design.wave.codes[row]]
            raise ValueError(
                f"The wave {design.wave.describe(label)} is no number or date, as those in fit "
                "were. Give the column the same form."
            )
        # Each is 1 at its knot and 0 at the others. Beyond the last knots, the trend stays level.
        trend = [np.interp(times, self.knots, heights) for heights in np.eye(len(self.knots))[1:]]
        variables = [
            Variable(f"time trend {number + 1}", "continuous", np.arange(2.0), is_trend=True)
            for number in range(len(trend))
        ]
        data = data.with_covariates(variables, np.reshape(trend, (-1, len(data))).T)
        return replace(data, times=times / self.step)


def warn_of_many_waves(design: Design, *, is_able: bool, is_stationary: bool) -> None:
    """Say what the imputations will lack, if the method or the labels allow no stationary model."""
    assert design.wave is not None
    start = f"Column {design.wave.names[0]!r} has {len(design.wave.present)} waves"
    if is_stationary and design.cluster:
        warn(
            f"{start}, so the model has a row per occasion within each person, and ignores "
            f"cluster={design.cluster.names[-1]!r}. Differences between clusters will be too "
            "small, and a cluster-level variable may get several imputed values in one cluster. "
            "With few clusters, list the cluster column in covariates= too."
        )
    elif not is_stationary:
        remedy = "Make them numbers or dates" if is_able else "Use JointItemImputer"
        cause = "their labels give no times" if is_able else "this method has no model for so many"
        warn(
            f"{start}, and {cause}. The imputations will weaken the relations between a person's "
            f"occasions. {remedy}, or number the visits if each person has only a few."
        )


def read_times(design: Design) -> FloatArray:
    """Return each row's wave as a time, or NaN."""
    assert design.wave is not None
    labels = [label[0] for label in design.wave.labels]
    # The numbers in "6 months" and "1 year" are no times on one scale.
    units = set()
    for label in labels:
        if isinstance(label, str) and _NUMBERED.fullmatch(label):
            # The unit is the text's letters, without a plural s.
            units.add(re.sub(r"s\b|[\W\d_]", "", label.casefold()))
    if len(units) > 1:
        return np.full(len(design.wave.codes), np.nan)
    times = np.array([_as_time(label) for label in labels])
    return times[design.wave.codes]


def _as_time(label: Any) -> float:
    """Return a number, a date in days, or the one number in a text such as "day 3"; else NaN."""
    if isinstance(label, str):
        numbered = _NUMBERED.fullmatch(label)
        if numbered:
            return float(numbered[1])
        with suppress(ValueError):
            label = datetime.fromisoformat(label)
    if isinstance(label, datetime):
        label = label - datetime(1970, 1, 1, tzinfo=label.tzinfo)
    if isinstance(label, timedelta):
        return label / timedelta(days=1)
    if isinstance(label, date):
        return float((label - date(1970, 1, 1)).days)
    return float(label) if is_number(label) and np.isfinite(float(label)) else np.nan
