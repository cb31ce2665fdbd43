"""Figures of the missing answers and of their imputed values."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, Table, plain_number, require
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES, Codebook, check_codebook
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.engine import Bins
from sklearn_itemimpute.multiple import Imputations, study_of
from sklearn_itemimpute.plot._style import TIGHT_ROW, literal, row_axes
from sklearn_itemimpute.table import Coding, as_table, to_user_keying

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_STRIPES = 500
_MANY_ROWS = 40  # A figure with more is so tall that its columns are named at the top too.
_IMPUTED_START = 1.06  # The observed bars run from 0 to 1, and the imputed ones start here.


def missing_pattern(
    X: Table | Imputations, codebook: Codebook | None = None, *, ax: Any = None
) -> Any:
    """Draw who skipped which item: a row per item, and a stripe per person with missing answers.

    Parameters
    ----------
    X : array, data frame or Imputations
    codebook : Codebook, default=None
        By default that of the imputations.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    sklearn_itemimpute.evaluation.missingness : The missing answers in numbers.
    observed_vs_imputed : The values that were imputed for them.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import datasets, plot
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> ax = plot.missing_pattern(survey, book)
    >>> plt.close(ax.figure)
    """
    if isinstance(X, Imputations):
        imputations = X.with_codebook(codebook or X.codebook)
        _, data = study_of(imputations).observed_scores()
    else:
        _, data = StudyEncoder.learn(as_table(X), check_codebook(codebook), for_analysis=True)
    ax = row_axes(ax, [item.name for item in data.items], TIGHT_ROW)
    people = _incomplete_rows(data.missing)
    if len(people):
        _draw_stripes(ax, data.missing, people)
    _add_rates(ax, data.missing.mean(axis=0))
    ax.set_xlabel(
        f"The {len(people):,} of {len(data):,} rows with missing answers, most missing first"
    )
    ax.set_title("Missing answers (dark), and percentage per item", loc="left", fontsize=10)
    return ax


def _incomplete_rows(missing: BoolArray) -> IntArray:
    """Return them with the most missing answers first, and then by their first missing item."""
    n_missing = missing.sum(axis=1)
    first_missing = missing.argmax(axis=1)
    order = np.lexsort([first_missing, -n_missing])
    return order[: np.count_nonzero(n_missing)]


def _draw_stripes(ax: "Axes", missing: BoolArray, people: IntArray) -> None:
    """Draw a stripe per person or, if there are too many, the mean of each few neighbours."""
    groups = np.array_split(people, min(len(people), _MAX_STRIPES))
    stripes = np.array([missing[group].mean(axis=0) for group in groups])
    n_items = missing.shape[1]
    ax.imshow(
        stripes.T,
        cmap="Blues",
        vmin=0,
        vmax=1,
        aspect="auto",
        interpolation="nearest",
        extent=(0, len(people), n_items - 0.5, -0.5),
    )


def _add_rates(ax: "Axes", rates: FloatArray) -> None:
    """Write the percentage missing to the right of each row that has a name."""
    right = ax.secondary_yaxis("right")
    rows = np.asarray(ax.get_yticks(), dtype=int)
    right.set_yticks(rows, [f"{rate:.1%}" for rate in rates[rows]], fontsize=7.5)
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)


def observed_vs_imputed(imputations: Imputations, *, ax: Any = None) -> Any:
    """Draw each item's observed answers beside its imputed ones, as proportions per category.

    Complete items are left out, and those with many values are cut at their deciles. The two
    sides can differ under a correct model, if people who skip an item differ from the others.

    Parameters
    ----------
    imputations : Imputations
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    missing_pattern : Who skipped which item.
    traces : Whether the sampler converged.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from sklearn_itemimpute import MultipleImputer, TwoWayImputer, datasets, plot
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(TwoWayImputer(book), n_imputations=5, random_state=0)
    >>> ax = plot.observed_vs_imputed(imputer.fit_impute(survey))
    >>> plt.close(ax.figure)
    """
    if not isinstance(imputations, Imputations):
        raise TypeError("observed_vs_imputed takes the result of MultipleImputer.fit_impute.")
    study = study_of(imputations)
    encoder, data = study.observed_scores()
    items = np.flatnonzero(data.missing.any(axis=0)).tolist()
    if not items:
        raise ValueError("No cell was missing, so there are no imputed answers to draw.")
    observed = to_user_keying(data.items, data.scores)
    lenient = encoder.lenient()
    draws = []  # For each imputation, each item's imputed answers.
    for table, is_kept in zip(imputations, study.kept_rows, strict=True):
        completed = to_user_keying(data.items, lenient.encode(table).scores)
        draws.append(data.take(np.flatnonzero(is_kept)).at_missing(completed))

    ax = row_axes(ax, [data.items[item].name for item in items], TIGHT_ROW)
    for row, item in enumerate(items):
        bins = Bins.of(encoder.items[item].variable, observed[:, item])
        imputed = np.concatenate([draw[item] for draw in draws])
        _draw_stacked_bar(ax, _proportions(bins, observed[:, item]), row, start=0)
        _draw_stacked_bar(ax, _proportions(bins, imputed), row, start=_IMPUTED_START)
    is_tall = len(items) > _MANY_ROWS
    ax.set_xlim(0, 1 + _IMPUTED_START)
    ax.set_xticks([0.5, _IMPUTED_START + 0.5], ["Observed", "Imputed"])
    ax.tick_params(axis="x", length=0, labeltop=is_tall)
    ax.spines["bottom"].set_visible(False)
    labels = _legend_labels([encoder.items[item] for item in items])
    _add_legend(ax, labels, raised=is_tall)
    return ax


def _proportions(bins: Bins, scores: FloatArray) -> FloatArray:
    known = scores[~np.isnan(scores)]
    counts = np.bincount(bins.codes(known), minlength=len(bins))
    return counts / max(counts.sum(), 1)


def _shades(n_categories: int) -> FloatArray:
    """Return a colour for each category, from dark to light."""
    colour_map = require("matplotlib", "plot").colormaps["cividis"]
    return colour_map(np.linspace(0, 1, n_categories))


def _draw_stacked_bar(ax: "Axes", proportions: FloatArray, row: int, *, start: float) -> None:
    left_edges = start + proportions.cumsum() - proportions
    spans = list(zip(left_edges, proportions, strict=True))
    shades = _shades(len(proportions))
    ax.broken_barh(spans, (row - 0.4, 0.8), facecolors=shades, edgecolor="white", linewidth=0.3)


def _legend_labels(codings: Sequence[Coding]) -> Sequence[object]:
    """Return the items' answers if they all have the same few, or else general words."""
    formats = {_categories(coding) for coding in codings}
    if len(formats) == 1:
        (answers,) = formats
        if 0 < len(answers) <= MAX_LIKERT_CATEGORIES:
            return answers
    return ("first answer", "middle", "last answer")


def _categories(coding: Coding) -> tuple[object, ...]:
    if not coding.variable.is_categorical:
        return ()
    if coding.labels:
        return tuple(coding.labels)
    return tuple(plain_number(level) for level in coding.variable.levels)


def _add_legend(ax: "Axes", labels: Sequence[object], *, raised: bool) -> None:
    patches = require("matplotlib.patches", "plot")
    handles = [patches.Patch(color=shade) for shade in _shades(len(labels))]
    texts = [literal(label, 18) for label in labels]
    ax.legend(
        handles,
        texts,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=min(len(texts), 6),
        frameon=False,
        fontsize=8,
        borderaxespad=2.2 if raised else 0.3,
    )
