"""The check of the imputation model: real scores beside those that were imputed for them."""

from typing import TYPE_CHECKING

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray
from sklearn_itemimpute.multiple import Comparison, ModelCheck, comparisons_of, worst_first
from sklearn_itemimpute.plot._style import BLUE, ORANGE, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SCALES = 6
_N_BARS = 15
_N_POINTS = 8


def draw_model_check(check: ModelCheck) -> "Figure":
    """Return a figure with a row per scale: its distribution, and the relation that fits worst."""
    comparisons = worst_first(comparisons_of(check))
    scales = list(dict.fromkeys(comparison.scale for comparison in comparisons))
    shown = scales[:_MOST_SCALES]
    figure = new_figure(7.5, 0.4 + 2.2 * len(shown))
    if len(shown) < len(scales):
        figure.suptitle(f"The {len(shown)} of {len(scales)} scales that fit worst", fontsize=10)
    grid = figure.subplots(len(shown), 2, squeeze=False)
    for scale, (left, right) in zip(shown, grid, strict=True):
        _draw_scale(
            left, right, [comparison for comparison in comparisons if comparison.scale == scale]
        )
    for ax in grid.ravel():
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def _draw_scale(left: "Axes", right: "Axes", comparisons: list[Comparison]) -> None:
    """Draw one scale's row, from its comparisons with the worst first."""
    distributions = [comparison for comparison in comparisons if not comparison.predictor_names]
    relations = [comparison for comparison in comparisons if comparison.predictor_names]
    _draw_distributions(left, distributions[0])
    if relations:
        _draw_relation(right, relations[0])
    else:
        right.set_visible(False)


def _draw_distributions(ax: "Axes", comparison: Comparison) -> None:
    observed = comparison.scores.observed
    imputed = comparison.scores.imputed[~np.isnan(comparison.scores.imputed)]
    edges = _bar_edges(np.concatenate([observed, imputed])).tolist()
    ax.hist(observed, edges, density=True, color=BLUE, alpha=0.45, label="Real scores")
    label = "The same people's, hidden and imputed"
    ax.hist(imputed, edges, density=True, color=ORANGE, histtype="step", lw=1.8, label=label)
    ax.set_yticks([])
    ax.set_xlabel(literal(comparison.scale), fontsize=9)
    _set_title(ax, "Distribution", comparison)


def _bar_edges(values: FloatArray) -> FloatArray:
    """Give each bar equally many of the possible scores, or the bars would show false gaps."""
    distinct, counts = np.unique(values.round(9), return_counts=True)
    common = distinct[counts >= max(counts.max() / 10, 3)]
    if len(common) < 2:
        return np.histogram_bin_edges(values, _N_BARS)
    step = np.median(np.diff(common))
    scores_per_bar = max(np.ceil(np.ptp(distinct) / step / _N_BARS), 1)
    width = step * scores_per_bar
    return np.arange(distinct[0] - step / 2, distinct[-1] + width, width)


def _draw_relation(ax: "Axes", comparison: Comparison) -> None:
    """Show the mean score in equally large groups of a predictor, or of a product of two."""
    predictors = comparison.discrepancy.predictors
    names = [literal(name, 40 // len(predictors)) for name in comparison.predictor_names]
    if len(predictors) == 1:
        term = predictors[0].values
        label = names[0]
    else:
        first, second = predictors
        term = _standardised(first.values) * _standardised(second.values)
        label = f"{names[0]} times {names[1]}, standardised"
    is_known = ~np.isnan(term)
    term = term[is_known]
    groups = _quantile_groups(term)
    sizes = np.bincount(groups)
    term_means = np.bincount(groups, term) / sizes
    imputed = np.nanmean(comparison.scores.imputed, axis=0)
    for scores, colour in [(comparison.scores.observed, BLUE), (imputed, ORANGE)]:
        score_means = np.bincount(groups, scores[is_known]) / sizes
        ax.plot(term_means, score_means, "o-", color=colour, ms=4)
    ax.set_xlabel(label, fontsize=9)
    ax.set_ylabel(f"Mean {literal(comparison.scale, 20)}", fontsize=9)
    _set_title(ax, "Relation that fits worst", comparison)


def _standardised(values: FloatArray) -> FloatArray:
    return (values - np.nanmean(values)) / np.nanstd(values)


def _quantile_groups(values: FloatArray) -> IntArray:
    """Return each value's group. If there are few distinct values, each is a group."""
    distinct = np.unique(values)
    if len(distinct) <= _N_POINTS:
        return np.searchsorted(distinct, values)
    cuts = np.quantile(values, np.arange(1, _N_POINTS) / _N_POINTS)
    intervals = np.searchsorted(cuts, values)
    # Ties can leave an interval empty, so the groups are numbered anew.
    _, groups = np.unique(intervals, return_inverse=True)
    return groups


def _set_title(ax: "Axes", title: str, comparison: Comparison) -> None:
    verdict = f"its {comparison.discrepancy.kind} is off" if comparison.is_flagged else "fine"
    weight = "bold" if comparison.is_flagged else "normal"
    ax.set_title(f"{title}: {verdict}", loc="left", fontsize=9, fontweight=weight)
