"""Warn once for all the fits of one table, if they did not go well."""

from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklearn_itemimpute._utils import listing, warn
from sklearn_itemimpute.engine._steps import Fit, FitSummary

# Collapsed weights matter once they are those of this proportion of the incomplete people.
_TOLERATED_COLLAPSE = 0.02


def warn_unless_converged(fits: Sequence[Fit]) -> None:
    """Give one warning for all fits that ran out of steps, and one for collapsed weights."""
    summaries = [fit.summary() for fit in fits]
    _warn_of_collapsed_weights(summaries)
    _warn_of_stopped_fits(summaries)


def _warn_of_collapsed_weights(summaries: Sequence[FitSummary]) -> None:
    """Warn if there often was hardly any completion that suits the declared analyses."""
    proportion = np.mean([summary.collapsed for summary in summaries])
    if proportion > _TOLERATED_COLLAPSE:
        formulas = " and ".join(f"'{text}'" for text in summaries[0].kept_analyses)
        warn(
            f"For {proportion:.0%} of the incomplete people, hardly any of the values that were "
            f"tried fit {formulas}, so its terms may be far off. Compare its result with "
            "that of the complete cases. For a categorical moderator, use by= instead. For a "
            "skewed outcome, declare its logarithm."
        )


def _warn_of_stopped_fits(summaries: Sequence[FitSummary]) -> None:
    stopped = [
        summary
        for summary in summaries
        if not all(model.converged for model in summary.diagnostics.values())
    ]
    if not stopped:
        return
    models = [model for summary in stopped for model in summary.diagnostics.values()]
    max_iter = models[0].max_iter
    where = "" if max_iter is None else f" at max_iter={max_iter}"
    count = f" in {len(stopped)} of {len(summaries)} imputations" if len(summaries) > 1 else ""
    sentences = [f"{stopped[0].name} stopped{where} before it converged{count}."]
    if max_iter is None:
        sentences.append("Raise shrinkage or n_iter.")
    else:
        sentences.append("Raise max_iter or tol, or regularise more.")
    slowest = dict.fromkeys(name for model in models for name in model.slowest_items)
    if slowest:
        sentences.append(
            f"It was slowest for item {listing(slowest)}. Leave out items that few people "
            "answered, and check that scales= lists the others."
        )
    warn(" ".join(sentences), ConvergenceWarning)
