"""The figure of groups' means, such as those of a trial's arms over its visits."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, is_number, listing
from sklearn_itemimpute.inference import PooledDescriptives, PooledMarginalMeans
from sklearn_itemimpute.plot._style import line_style, literal, new_figure

# The groups at one visit stand side by side, over this part of the shortest gap between visits.
_SPREAD = 0.18
_MARKERS = "osD^vP"


class _Means(NamedTuple):
    """Each mean's line and place along the axis, and a row of it and its interval's ends."""

    lines: Sequence[Hashable]
    places: Sequence[Hashable]
    values: FloatArray
    legend_title: str
    x_label: str
    y_label: str


def group_means(
    result: PooledMarginalMeans | PooledDescriptives, column: Hashable = None, *, ax: Any = None
) -> Any:
    """Draw means with their intervals, such as a line per arm over the visits.

    Parameters
    ----------
    result : PooledMarginalMeans or PooledDescriptives
        Of the first, each level of the term is a line over the groups of ``by``. Of the second,
        each group is a line over the last column of ``by``.
    column : scale, column or (column, label), default=None
        Which of the descriptives to draw. By default the first.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    sklearn_itemimpute.inference.pool_descriptives : Plain means.
    sklearn_itemimpute.inference.pool_marginal_means : Adjusted means.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import MultipleImputer, TwoWayImputer, datasets, inference, plot
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(TwoWayImputer(book), n_imputations=5, random_state=0)
    >>> ax = plot.group_means(inference.pool_descriptives(imputer.fit_impute(survey), by="group"))
    >>> plt.close(ax.figure)
    """
    if isinstance(result, PooledMarginalMeans):
        means = _adjusted_means(result)
    elif isinstance(result, PooledDescriptives):
        means = _plain_means(result, column)
    else:
        raise TypeError("group_means takes the result of pool_marginal_means or pool_descriptives.")
    if ax is None:
        ax = new_figure(6.5, 4).add_subplot()
    lines = list(dict.fromkeys(means.lines))
    places: list[Any] = list(dict.fromkeys(means.places))
    are_times = means.legend_title != "" and all(map(is_number, places))
    ticks = np.array(places, dtype=float) if are_times else np.arange(len(places))
    gap = np.diff(np.sort(ticks)).min() if len(ticks) > 1 else 1.0
    offsets = (np.arange(len(lines)) - (len(lines) - 1) / 2) * _SPREAD * gap / len(lines)

    for number, line in enumerate(lines):
        rows = [row for row, other in enumerate(means.lines) if other == line]
        x = ticks[[places.index(means.places[row]) for row in rows]] + offsets[number]
        middle, low, high = means.values[rows].T
        colour, dashes = line_style(number, len(lines))
        ax.vlines(x, low, high, color=colour, linewidth=1)
        ax.plot(
            x,
            middle,
            color=colour,
            linestyle=dashes if means.legend_title else "none",
            marker=_MARKERS[number % len(_MARKERS)],
            label=literal(line),
        )
    tick_labels = [f"{place:.4g}" if isinstance(place, float) else place for place in places]
    ax.set_xticks(ticks, map(literal, tick_labels))
    ax.set_xlim(ticks.min() - gap / 3, ticks.max() + gap / 3)
    ax.set(xlabel=literal(means.x_label), ylabel=means.y_label)
    ax.spines[["top", "right"]].set_visible(False)
    if means.legend_title:
        title = literal(means.legend_title)
        ax.legend(title=title, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _adjusted_means(result: PooledMarginalMeans) -> _Means:
    pooled = result.means
    values = np.column_stack([pooled.estimate, pooled.ci_low, pooled.ci_high])
    y_label = f"{literal(result.outcome)}, adjusted, with {100 * pooled.confidence:g}% interval"
    if not result.by:
        return _Means([""] * len(values), pooled.names, values, "", result.term, y_label)
    names: Sequence[Any] = pooled.names
    lines = [name[-1] for name in names]
    places = [name[0] if len(result.by) == 1 else name[:-1] for name in names]
    return _Means(lines, places, values, result.term, ", ".join(result.by), y_label)


def _plain_means(result: PooledDescriptives, column: Hashable) -> _Means:
    if not result.by:
        raise ValueError("These means have no groups to draw. Give pool_descriptives a by=.")
    n_by = len(result.by)
    names: Sequence[Any] = result.names
    described = [name[n_by] if len(name) == n_by + 1 else name[n_by:] for name in names]
    if column is None:
        column = described[0]
    if column not in described:
        choices = listing(dict.fromkeys(described))
        raise ValueError(f"There is no mean of {column!r} to draw. Choose from {choices}.")
    rows = [row for row, other in enumerate(described) if other == column]
    if isinstance(column, tuple):
        column = f"Proportion of {'='.join(map(str, column))}"
    return _Means(
        lines=[names[row][: n_by - 1] for row in rows],
        places=[names[row][n_by - 1] for row in rows],
        values=np.column_stack([result.mean, result.ci_low, result.ci_high])[rows],
        legend_title=", ".join(map(str, result.by[:-1])),
        x_label=str(result.by[-1]),
        y_label=f"{literal(column)}, with {100 * result.confidence:g}% interval",
    )
