"""Figures of factor models: the scree plot, and an ordinal item's response curves."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from sklearn_itemimpute._utils import FloatArray, require, suggestion
from sklearn_itemimpute.inference import PooledCFA, PooledEFA
from sklearn_itemimpute.plot._style import BLUE, ORANGE, literal, new_figure

# The scree shows at least so many eigenvalues, and twice the number of factors.
_FEWEST_SHOWN = 15
_TRAITS = np.linspace(-4, 4, 201)


def scree(result: PooledEFA, *, ax: Any = None) -> Any:
    """Draw the largest eigenvalues beside those that unrelated items would give.

    Parameters
    ----------
    result : PooledEFA
        From :func:`~sklearn_itemimpute.inference.pool_efa`.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    sklearn_itemimpute.inference.pool_efa : The parallel analysis that this draws.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer, datasets, inference, plot
    >>> answers, book = datasets.make_questionnaire(random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(JointItemImputer(book), n_imputations=5, random_state=0)
    >>> ax = plot.scree(inference.pool_efa(imputer.fit_impute(survey)))
    >>> plt.close(ax.figure)
    """
    if not isinstance(result, PooledEFA):
        raise TypeError("scree takes the result of pool_efa. With by=, pass one group's.")
    if ax is None:
        ax = new_figure(6, 3.6).add_subplot()
    shown = slice(max(_FEWEST_SHOWN, 2 * result.n_factors))
    numbers = np.arange(1, len(result.eigenvalues) + 1)[shown]
    ax.plot(numbers, result.eigenvalues[shown], "o-", color=BLUE, markersize=5, label="These items")
    reference = result.reference_eigenvalues[shown]
    ax.plot(numbers, reference, "--", color=ORANGE, label="Unrelated items, 95th percentile")
    ax.locator_params(axis="x", integer=True)
    ax.set_ylim(bottom=0)
    ax.set_xlabel(f"Component (of {len(result.eigenvalues)})")
    ax.set_ylabel("Eigenvalue")
    ax.legend(frameon=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def response_curves(result: PooledCFA, item: Hashable) -> Any:
    """Draw how an item's answers depend on its factor, and how much its scale tells of the factor.

    The left panel has each category's probability. The right one has the information of the item,
    and of all items that load on this factor alone. Where the information is 4, the standard error
    of a person's factor score is 1 / 2. That assumes errors that do not covary.

    Parameters
    ----------
    result : PooledCFA
        From :func:`~sklearn_itemimpute.inference.pool_cfa` with ``ordinal=True``.
    item : name
        An item with one factor. A reversed item's categories are reverse-scored.

    Returns
    -------
    ndarray of two matplotlib Axes

    See Also
    --------
    sklearn_itemimpute.inference.pool_cfa : Gives the discriminations and the difficulties.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer, datasets, inference, plot
    >>> answers, book = datasets.make_questionnaire(random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(JointItemImputer(book), n_imputations=5, random_state=0)
    >>> model = inference.pool_cfa(imputer.fit_impute(survey), ordinal=True)
    >>> curves, information = plot.response_curves(model, "A1")
    >>> plt.close(curves.figure)
    """
    items = _graded_items(result)
    assert result.categories is not None
    if item not in items:
        problem = (
            f"{item!r} has no response curves. They need an item of the model that has one factor "
            "and a positive error variance."
        )
        is_in_model = item in result.categories
        raise ValueError(problem if is_in_model else f"{problem} {suggestion(item, items)}")
    chosen = items[item]
    axes = new_figure(9, 3.6).subplots(1, 2)
    curves, information = axes

    categories = result.categories[item]
    colours = require("matplotlib", "plot").colormaps["viridis"](
        np.linspace(0, 0.85, len(categories))
    )
    for category, curve, colour in zip(categories, chosen.probabilities(), colours, strict=True):
        curves.plot(_TRAITS, curve, color=colour, label=str(category))
    curves.set_ylim(0, 1)
    curves.set_ylabel("Probability")
    (label,) = result.loadings[chosen.factor, item].labels or ()
    mark = " (reversed)" if label.endswith(" (reversed)") else ""
    curves.set_title(f"Scores on {literal(item)}{mark}", loc="left", fontsize=10)
    curves.legend(title="Score", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

    of_scale = [other.information() for other in items.values() if other.factor == chosen.factor]
    information.plot(
        _TRAITS, np.sum(of_scale, axis=0), color=BLUE, label=f"All {len(of_scale)} items"
    )
    information.plot(_TRAITS, chosen.information(), "--", color=ORANGE, label=literal(item, 20))
    information.set_ylim(bottom=0)
    information.set_ylabel("Information")
    information.set_title(f"Information on {literal(chosen.factor)}", loc="left", fontsize=10)
    information.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    for ax in axes:
        ax.set_xlabel(f"{literal(chosen.factor)}, in standard deviations")
        ax.spines[["top", "right"]].set_visible(False)
    return axes


class _GradedItem(NamedTuple):
    """An item of the graded response model, on the probit scale (Samejima, 1969)."""

    factor: Hashable
    discrimination: float
    difficulties: FloatArray

    def probabilities(self) -> FloatArray:
        """Return categories x traits."""
        return -np.diff(ndtr(self._probits()), axis=0)

    def information(self) -> FloatArray:
        """Return the sum, over the categories, of the squared slope over the probability."""
        densities = np.exp(-(self._probits() ** 2) / 2) / np.sqrt(2 * np.pi)
        slopes = self.discrimination * np.diff(densities, axis=0)
        return np.sum(slopes**2 / self.probabilities().clip(1e-12), axis=0)

    def _probits(self) -> FloatArray:
        """Return those of reaching each category, and of passing the last."""
        inner = self.discrimination * (_TRAITS - self.difficulties[:, None])
        return np.pad(inner, [(1, 1), (0, 0)], constant_values=[(np.inf, -np.inf), (0, 0)])


def _graded_items(result: PooledCFA) -> dict[Hashable, _GradedItem]:
    discriminations = getattr(result, "discriminations", None)
    if not isinstance(result, PooledCFA) or discriminations is None or not result.difficulties:
        raise TypeError(
            "response_curves takes the result of pool_cfa with ordinal=True. With by=, pass one "
            "group's."
        )
    names: Any = result.difficulties.names
    difficulties: dict[Hashable, list[float]] = {}
    for (item, _), difficulty in zip(names, result.difficulties.estimate, strict=True):
        difficulties.setdefault(item, []).append(difficulty)
    return {
        item: _GradedItem(factor, value, np.array(difficulties[item]))
        for (factor, item), value in zip(
            discriminations.names, discriminations.estimate, strict=True
        )
        if item in difficulties and np.isfinite(value)
    }
