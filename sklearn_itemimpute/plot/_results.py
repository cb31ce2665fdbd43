"""Figures of pooled estimates and of imputer comparisons."""

from typing import Any, Literal

import numpy as np

from sklearn_itemimpute._utils import check_choice
from sklearn_itemimpute.evaluation import ImputerComparison
from sklearn_itemimpute.inference import PooledEstimate, TippingPoint
from sklearn_itemimpute.plot._style import BLUE, ORANGE, TIGHT_ROW, WIDE_ROW, new_figure, row_axes

_MAX_WIDE_ROWS = 30
_AXIS_LABELS = {
    "rps": "Ranked probability score (lower is better)",
    "accuracy": "Hit rate (higher is better)",
    "rmse": "RMSE (lower is better)",
    "alpha_error": "Error in alpha (0 is best)",
    "seconds": "Seconds per completed table",
}


def pooled_estimates(pooled: PooledEstimate, *, ax: Any = None) -> Any:
    """Draw pooled estimates with their confidence intervals.

    Parameters
    ----------
    pooled : PooledEstimate
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    sklearn_itemimpute.inference.pool : Pool any estimate by Rubin's rules.
    tipping_point : One estimate under delta adjustments.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import MultipleImputer, TwoWayImputer, datasets, plot
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(TwoWayImputer(book), n_imputations=5, random_state=0)
    >>> from sklearn_itemimpute.inference import pool_alpha
    >>> ax = plot.pooled_estimates(pool_alpha(imputer.fit_impute(survey)))
    >>> plt.close(ax.figure)
    """
    if not isinstance(pooled, PooledEstimate):
        raise TypeError("pooled_estimates takes the result of pool, pool_alpha or the like.")
    rows = np.arange(len(pooled.names))
    is_crowded = len(rows) > _MAX_WIDE_ROWS
    row_height = TIGHT_ROW if is_crowded else WIDE_ROW
    marker_size = 3 if is_crowded else 5
    ax = row_axes(ax, pooled.labels or pooled.names, row_height)
    ax.hlines(rows, pooled.ci_low, pooled.ci_high, color=BLUE)
    ax.plot(np.ravel(pooled.estimate), rows, "o", color=BLUE, markersize=marker_size)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    ax.set_xlabel(f"Estimate and {100 * pooled.confidence:g}% interval")
    return ax


def tipping_point(result: TippingPoint, *, ax: Any = None) -> Any:
    """Draw an estimate and its interval against the shift (delta) of the imputed answers.

    Parameters
    ----------
    result : TippingPoint
        From :func:`~sklearn_itemimpute.inference.tipping_point`.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    sklearn_itemimpute.inference.tipping_point : The sensitivity analysis that this draws.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import MultipleImputer, TwoWayImputer, datasets, plot
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(TwoWayImputer(book), n_imputations=5, random_state=0)
    >>> from sklearn_itemimpute.inference import pool_difference, tipping_point
    >>> result = tipping_point(
    ...     imputer.fit_impute(survey),
    ...     lambda imputed: pool_difference(imputed, "A", by="group"),
    ...     deltas=[-0.5, 0, 0.5],
    ...     where=survey["group"] == 1,
    ... )
    >>> ax = plot.tipping_point(result)
    >>> plt.close(ax.figure)
    """
    if not isinstance(result, TippingPoint):
        raise TypeError("plot.tipping_point takes the result of inference.tipping_point.")
    if ax is None:
        ax = new_figure(6.5, 3.8).add_subplot()
    ax.fill_between(result.deltas, result.ci_low, result.ci_high, color=BLUE, alpha=0.2, lw=0)
    ax.plot(result.deltas, result.estimate, "o-", color=BLUE, markersize=4)
    ax.axhline(result.null, color="0.3", linewidth=0.8)
    for point in result.tipping_points:
        ax.axvline(point, color=ORANGE, linestyle="--", label=f"Tipping point: {point:.2g}")
    if result.tipping_points:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, ncols=2)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("Shift of the imputed answers, in points")
    ax.set_ylabel(f"Estimate and {100 * result.confidence:g}% interval")
    return ax


def imputer_comparison(
    comparison: ImputerComparison,
    metric: Literal["rps", "accuracy", "rmse", "alpha_error", "seconds"] = "rps",
    *,
    ax: Any = None,
) -> Any:
    """Draw one measure of :func:`~sklearn_itemimpute.evaluation.compare_imputers`, best first.

    Parameters
    ----------
    comparison : ImputerComparison
    metric : {"rps", "accuracy", "rmse", "alpha_error", "seconds"}, default="rps"
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    sklearn_itemimpute.evaluation.compare_imputers : The comparison that this draws.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import RandomImputer, TwoWayImputer, datasets, plot
    >>> from sklearn_itemimpute.evaluation import compare_imputers
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> imputers = [RandomImputer(book), TwoWayImputer(book)]
    >>> ax = plot.imputer_comparison(compare_imputers(answers, imputers, codebook=book))
    >>> plt.close(ax.figure)
    """
    if not isinstance(comparison, ImputerComparison):
        raise TypeError("imputer_comparison takes the result of compare_imputers.")
    check_choice("metric", metric, tuple(_AXIS_LABELS))
    values = getattr(comparison, metric)
    # A high accuracy is best. Every other measure is best near 0.
    losses = -values if metric == "accuracy" else np.abs(values)
    order = np.argsort(losses)
    ax = row_axes(ax, [comparison.names[index] for index in order], WIDE_ROW)
    bars = ax.barh(np.arange(len(order)), values[order], height=0.6, color=BLUE)
    ax.bar_label(bars, fmt="%.3f", padding=3, fontsize=8)
    ax.margins(x=0.12)
    ax.set_xlabel(_AXIS_LABELS[metric])
    return ax
