"""Figures of the missing answers and of their imputed values."""

from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table, plain_number, require
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES, Codebook, check_codebook
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.engine import Bins
from sklearn_itemimpute.multiple import Imputations, study_of
from sklearn_itemimpute.plot._style import TIGHT_ROW, literal, row_axes
from sklearn_itemimpute.table import Coding, as_table, to_user_keying

_MAX_STRIPES = 500
_GAP = 1.06  # Where the imputed bars start. The observed ones end at 1.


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
        _, data = study_of(X.with_codebook(codebook or X.codebook)).observed_scores()
    else:
        _, data = StudyEncoder.learn(as_table(X), check_codebook(codebook), for_analysis=True)
    ax = row_axes(ax, [item.name for item in data.items], TIGHT_ROW)
    counts = data.missing.sum(axis=1)
    people = np.lexsort([data.missing.argmax(axis=1), -counts])[: np.count_nonzero(counts)]
    if len(people):
        groups = np.array_split(people, min(len(people), _MAX_STRIPES))
        stripes = np.array([data.missing[group].mean(axis=0) for group in groups]).T
        extent = (0, len(people), len(data.items) - 0.5, -0.5)
        ax.imshow(
            stripes,
            cmap="Blues",
            vmin=0,
            vmax=1,
            aspect="auto",
            interpolation="nearest",
            extent=extent,
        )
    rates = ax.secondary_yaxis("right")
    rows = np.asarray(ax.get_yticks(), dtype=int)
    rates.set_yticks(
        rows, [f"{rate:.1%}" for rate in data.missing.mean(axis=0)[rows]], fontsize=7.5
    )
    rates.tick_params(length=0)
    rates.spines["right"].set_visible(False)
    ax.set_xlabel(
        f"The {len(people):,} of {len(data):,} rows with missing answers, most missing first"
    )
    ax.set_title("Missing answers (dark), and percentage per item", loc="left", fontsize=10)
    return ax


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
    encoder, data = study_of(imputations).observed_scores()
    items = np.flatnonzero(data.missing.any(axis=0)).tolist()
    if not items:
        raise ValueError("No cell was missing, so there are no imputed answers to draw.")
    reader, observed = encoder.lenient(), to_user_keying(data.items, data.scores)
    draws = [
        data.take(np.flatnonzero(rows)).at_missing(
            to_user_keying(data.items, reader.encode(table).scores)
        )
        for table, rows in zip(imputations, study_of(imputations).kept_rows, strict=True)
    ]
    colours = require("matplotlib", "plot").colormaps["cividis"]
    ax = row_axes(ax, [data.items[item].name for item in items], TIGHT_ROW)
    for row, item in enumerate(items):
        bins = Bins.of(encoder.items[item].variable, observed[:, item])
        imputed = np.concatenate([draw[item] for draw in draws])
        for offset, scores in [(0, observed[:, item]), (_GAP, imputed)]:
            widths = _proportions(bins, scores)
            spans = list(zip(offset + widths.cumsum() - widths, widths, strict=True))
            shades = colours(np.linspace(0, 1, len(bins)))
            ax.broken_barh(
                spans, (row - 0.4, 0.8), facecolors=shades, edgecolor="white", linewidth=0.3
            )
    ax.set_xlim(0, 1 + _GAP)
    ax.set_xticks([0.5, _GAP + 0.5], ["Observed", "Imputed"])
    ax.tick_params(axis="x", length=0, labeltop=len(items) > 40)
    ax.spines["bottom"].set_visible(False)
    _add_legend(ax, [encoder.items[item] for item in items], colours, raised=len(items) > 40)
    return ax


def _proportions(bins: Bins, scores: FloatArray) -> FloatArray:
    counts = np.bincount(bins.codes(scores[~np.isnan(scores)]), minlength=len(bins))
    return counts / max(counts.sum(), 1)


def _add_legend(ax: Any, codings: list[Coding], colours: Any, *, raised: bool) -> None:
    formats = {
        tuple(each.labels or map(plain_number, each.variable.levels))
        if each.variable.is_categorical
        else ()
        for each in codings
    }
    answers = formats.pop() if len(formats) == 1 else ()
    is_likert = 0 < len(answers) <= MAX_LIKERT_CATEGORIES
    labels = answers if is_likert else ("first answer", "middle", "last answer")
    patch = require("matplotlib.patches", "plot").Patch
    handles = [patch(color=shade) for shade in colours(np.linspace(0, 1, len(labels)))]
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
