"""The look that all figures share: one row per item or estimate, in colour-blind-safe colours."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from sklearn_itemimpute._utils import label_of, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE = "#0072B2"
ORANGE = "#D55E00"
_COLOURS = (BLUE, "0.35", ORANGE, "#009E73", "#CC79A7", "#E69F00")
_DASHES = ("-", "--", "-.", ":")
# The heights of a row, in inches. A tight row just holds its name.
TIGHT_ROW = 0.135
WIDE_ROW = 0.3
_MAX_NAMED_ROWS = 250


def line_style(number: int, n_lines: int) -> tuple[str, str]:
    """Return the colour and the dashes of one of several lines."""
    colours = (BLUE, ORANGE) if n_lines == 2 else _COLOURS
    return colours[number % len(colours)], _DASHES[number % len(_DASHES)]


def new_figure(width: float, height: float) -> "Figure":
    """Return a pyplot figure."""
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=(width, height), layout="constrained")


def row_axes(ax: "Axes | None", names: Sequence[object], row_height: float) -> "Axes":
    """Return axes with one named row per entry, top down; new ones are tall enough for them."""
    if ax is None:
        height = 1.2 + row_height * min(len(names), _MAX_NAMED_ROWS)
        ax = new_figure(7.5, height).add_subplot()
    step = math.ceil(len(names) / _MAX_NAMED_ROWS)
    labels = [literal(name) for name in names[::step]]
    fontsize = 9 if row_height > TIGHT_ROW else 7.5
    ax.set_yticks(range(0, len(names), step), labels, fontsize=fontsize)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


def literal(name: object, width: int = 40) -> str:
    """Return a user's name as a short label that matplotlib will not read as mathematics."""
    text = " ".join(label_of(name).split())
    if len(text) > width:
        n_last = math.ceil(width / 2)
        n_first = width - n_last - 1
        text = f"{text[:n_first]}…{text[-n_last:]}"
    return text.replace("$", r"\$")
