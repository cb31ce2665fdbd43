"""The figure of the samplers' traces."""

import math
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute.multiple import Chains, MultipleImputer, chains_of
from sklearn_itemimpute.plot._style import BLUE, ORANGE, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_COLUMNS = 3


def traces(multiple_imputer: MultipleImputer, n_parameters: int = 6) -> Any:
    """Draw the chains of the parameters with the highest R-hat, one panel each.

    Converged chains cross each other, and their mean (dashed) is flat.

    Parameters
    ----------
    multiple_imputer : MultipleImputer
        Fitted, with an imputer that keeps ``trace_``.
    n_parameters : int, default=6

    Returns
    -------
    matplotlib Figure

    See Also
    --------
    sklearn_itemimpute.multiple.rhat : The R-hat of every parameter.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import BayesianTwoWayImputer, MultipleImputer, datasets, plot
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(BayesianTwoWayImputer(book), n_imputations=3, random_state=0)
    >>> figure = plot.traces(imputer.fit(survey), n_parameters=3)
    >>> plt.close(figure)
    """
    check_scalar(n_parameters, "n_parameters", Integral, min_val=1)
    return draw_chains(chains_of(multiple_imputer), n_parameters)


def draw_chains(chains: Chains, n_parameters: int = 6) -> "Figure":
    """Draw the figure of :func:`traces` from the chains themselves."""
    rhat = chains.rhat
    worst = np.argsort(-rhat)[:n_parameters]
    n_rows = math.ceil(len(worst) / _N_COLUMNS)
    figure = new_figure(7.5, 0.3 + 1.9 * n_rows)
    _, n_sweeps, _ = chains.values.shape
    sweeps = np.arange(1, n_sweeps + 1)
    for panel, parameter in enumerate(worst, start=1):
        values = chains.values[..., parameter]
        name = literal(chains.names[parameter], 32)
        ax = figure.add_subplot(n_rows, _N_COLUMNS, panel)
        ax.plot(sweeps, values.T, color=BLUE, alpha=0.4, linewidth=0.7)
        ax.plot(sweeps, values.mean(axis=0), "--", color=ORANGE, linewidth=2)
        ax.set_title(f"{name}\nR-hat {rhat[parameter]:.2f}", fontsize=8.5)
        ax.locator_params(axis="x", integer=True)
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Sweep", fontsize=9)
    return figure
