"""The look that all figures share: one row per item or estimate, in colour-blind-safe colours."""

from collections.abc import Sequence
from typing import Any

from sklearn_itemimpute._utils import label_of, require

BLUE, ORANGE = "#0072B2", "#D55E00"
TIGHT_ROW, WIDE_ROW = 0.135, 0.3  # Heights in inches. A tight row just holds its name.
_MAX_NAMED_ROWS = 250


def new_figure(width: float, height: float) -> Any:
    """Return a pyplot figure."""
    return require("matplotlib.pyplot", "plot").figure(
        figsize=(width, height), layout="constrained"
    )


def row_axes(ax: Any, names: Sequence[object], row_height: float) -> Any:
    """Return axes with one named row per entry, top down; new ones are tall enough for them."""
    if ax is None:
        ax = new_figure(7.5, 1.2 + row_height * min(len(names), _MAX_NAMED_ROWS)).add_subplot()
    step = -(-len(names) // _MAX_NAMED_ROWS)
    size = 9 if row_height > 0.2 else 7.5
    ax.set_yticks(range(0, len(names), step), map(literal, names[::step]), fontsize=size)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    return ax


def literal(name: object, width: int = 40) -> str:
    """Return a user's name as a short label that matplotlib will not read as mathematics."""
    text = " ".join(label_of(name).split())
    cut = f"{text[: width // 2 - 1]}…{text[-width // 2 :]}"
    return (text if len(text) <= width else cut).replace("$", r"\$")
