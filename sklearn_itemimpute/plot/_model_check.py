"""The check of the imputation model: real scores beside those that were imputed for them."""

from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.multiple import Comparison, ModelCheck, comparisons_of, worst_first
from sklearn_itemimpute.plot._style import BLUE, ORANGE, literal, new_figure

_MOST_SCALES = 6
_N_BARS = 15
_N_POINTS = 8


def draw_model_check(check: ModelCheck) -> Any:
    """Return a figure with a row per scale: its distribution, and the relation that fits worst."""
    comparisons = worst_first(comparisons_of(check))
    scales = list(dict.fromkeys(each.scale for each in comparisons))
    shown = scales[:_MOST_SCALES]
    figure = new_figure(7.5, 0.4 + 2.2 * len(shown))
    if len(shown) < len(scales):
        figure.suptitle(f"The {len(shown)} of {len(scales)} scales that fit worst", fontsize=10)
    grid = figure.subplots(len(shown), 2, squeeze=False)
    for scale, (left, right) in zip(shown, grid, strict=True):
        own = [each for each in comparisons if each.scale == scale]
        _draw_distributions(left, next(each for each in own if not each.predictor_names))
        relation = next((each for each in own if each.predictor_names), None)
        if relation is None:
            right.set_visible(False)
        else:
            _draw_relation(right, relation)
    for ax in grid.ravel():
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=8)
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def _draw_distributions(ax: Any, comparison: Comparison) -> None:
    observed = comparison.scores.observed
    imputed = comparison.scores.imputed[~np.isnan(comparison.scores.imputed)]
    edges = _bar_edges(np.concatenate([observed, imputed]))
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
    width = step * max(np.ceil(np.ptp(distinct) / step / _N_BARS), 1)
    return np.arange(distinct[0] - step / 2, distinct[-1] + width, width)


def _draw_relation(ax: Any, comparison: Comparison) -> None:
    """Show the mean score in equally large groups of a predictor, or of a product of two."""
    predictors = [each.values for each in comparison.discrepancy.predictors]
    along = predictors[0]
    if len(predictors) > 1:
        along = np.prod([(x - np.nanmean(x)) / np.nanstd(x) for x in predictors], axis=0)
    is_known = ~np.isnan(along)
    along = along[is_known]
    cuts = np.quantile(along, np.arange(1, _N_POINTS) / _N_POINTS)
    groups = np.unique(np.searchsorted(cuts, along), return_inverse=True)[1]
    if len(distinct := np.unique(along)) <= _N_POINTS:
        groups = np.searchsorted(distinct, along)
    sizes = np.bincount(groups)
    imputed = np.nanmean(comparison.scores.imputed, axis=0)
    for scores, colour in [(comparison.scores.observed, BLUE), (imputed, ORANGE)]:
        means = np.bincount(groups, scores[is_known]) / sizes
        ax.plot(np.bincount(groups, along) / sizes, means, "o-", color=colour, ms=4)
    names = [literal(name, 40 // len(predictors)) for name in comparison.predictor_names]
    label = names[0] if len(names) == 1 else f"{names[0]} times {names[1]}, standardised"
    ax.set_xlabel(label, fontsize=9)
    ax.set_ylabel(f"Mean {literal(comparison.scale, 20)}", fontsize=9)
    _set_title(ax, "Relation that fits worst", comparison)


def _set_title(ax: Any, title: str, comparison: Comparison) -> None:
    verdict = f"its {comparison.discrepancy.kind} is off" if comparison.is_flagged else "fine"
    weight = "bold" if comparison.is_flagged else "normal"
    ax.set_title(f"{title}: {verdict}", loc="left", fontsize=9, fontweight=weight)
