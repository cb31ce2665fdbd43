"""The table of a questionnaire's items."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, TabularResult, listing
from sklearn_itemimpute.inference.pooling import CompletedScores, Domain
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import (
    centre,
    item_scalabilities,
    mean_influence,
    warn_of_uncertain_reversal,
)
from sklearn_itemimpute.table import Coding

# With two people, every correlation is 1 or -1.
_MIN_PEOPLE = 3
# So near to 1, a coefficient still has a finite z.
_ALMOST_ONE = 1 - 1e-15
# Beside the items' variance, so little of a sum's is rounding error.
_ROUNDING = 1e-12
_COLUMNS = (
    "missing",
    "mean",
    "sd",
    "floor",
    "ceiling",
    "item_rest",
    "alpha_if_deleted",
    "scalability",
)


@dataclass(frozen=True, repr=False, eq=False)
class PooledItems(TabularResult):
    """The item table. Each statistic is an array, with an entry per item of each scale.

    Attributes
    ----------
    missing : ndarray
        The proportion that was imputed, of the people to whom the item applies. It is not weighted.
    mean, sd : ndarray
    floor, ceiling : ndarray
        The proportions with the lowest and the highest possible score.
    item_rest : ndarray
        The correlation with the sum of the scale's other items.
    alpha_if_deleted : ndarray
        The alpha of those other items.
    scalability : ndarray
        Loevinger's H of the item.
    names : list of (scale, item)

    See Also
    --------
    pool_items : Returns this.
    """

    missing: FloatArray
    mean: FloatArray
    sd: FloatArray
    floor: FloatArray
    ceiling: FloatArray
    item_rest: FloatArray
    alpha_if_deleted: FloatArray
    scalability: FloatArray
    names: Sequence[Hashable]
    _labels: Sequence[str]
    _remarks: Sequence[str]
    _fixed_decimals = 2

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _row_labels(self) -> Sequence[object]:
        return self._labels

    def _columns(self) -> Mapping[str, Any]:
        return {name: getattr(self, name) for name in _COLUMNS}

    def _notes(self) -> list[str]:
        return list(self._remarks)


def pool_items(imputations: Imputations, *, by: Any = None) -> PooledItems:
    """Describe each item of each scale, and how well it goes with the scale's other items.

    Reversed items are reverse-scored, so ``floor`` is the low end of the scale. The statistics
    follow the codebook's weights. Those that compare an item with its scale leave out the people
    with a not-applicable cell in that scale. A statistic that is undefined is NaN.

    Parameters
    ----------
    imputations : Imputations
        Without scales in its codebook, all items form one.
    by : column or list of columns, default=None
        Pool within each of its groups. The names are then (group, scale, item).

    Returns
    -------
    PooledItems

    See Also
    --------
    pool_means : The items' means, with intervals.
    pool_alpha, pool_scalability : The same coefficients for whole scales.

    Notes
    -----
    The standard deviation is the root of the mean variance. The correlation is averaged as Fisher's
    z, and alpha as in :func:`pool_alpha`.

    References
    ----------
    Sijtsma, K., & Molenaar, I. W. (2002). Introduction to nonparametric item response theory. Sage.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_items
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_items(imputations).to_frame().shape
    (15, 8)
    """
    completed = CompletedScores.for_scales(imputations, by, "pool_items")
    completed.warn_of_even_correlations()
    warn_of_uncertain_reversal(completed.encoder)
    codings = completed.encoder.items
    scales = completed.scales
    ends = [_ends([codings[item] for item in items]) for items in scales.values()]

    def analyse(scores_and_marks: FloatArray, domain: Domain) -> FloatArray:
        scores, is_imputed = np.hsplit(scores_and_marks, 2)
        by_scale = [
            _statistics(scores[:, items], is_imputed[:, items], domain.weights, of_scale)
            for items, of_scale in zip(scales.values(), ends, strict=True)
        ]
        return np.hstack(by_scale)

    rows = [(scale, item) for scale, items in scales.items() for item in items]
    item_names, item_labels = completed.names, completed.labels
    names, labels, by_imputation = completed.analysis.by_row(
        completed.reader_with_marks(),
        analyse,
        names=[(scale, item_names[item]) for scale, item in rows],
        labels=[f"{scale}: {item_labels[item]}" for scale, item in rows],
    )
    missing, mean, variance, floor, ceiling, rest_z, alpha_z, H = by_imputation.mean(axis=1)
    remarks = [f"{len(imputations)} imputations. Missing, floor and ceiling are proportions."]
    remarks += _remarks_on_ends(codings, list(scales.values()), ends)
    return PooledItems(
        missing=missing,
        mean=mean,
        sd=np.sqrt(variance),
        floor=floor,
        ceiling=ceiling,
        item_rest=np.tanh(rest_z),
        alpha_if_deleted=-np.expm1(-2 * alpha_z),
        scalability=H,
        names=names,
        _labels=labels,
        _remarks=remarks,
    )


def _ends(codings: Sequence[Coding]) -> FloatArray:
    """Return the lowest and the highest possible score of a scale's items, as 2 x items.

    Answers may not reach the ends. So Likert items whose categories the codebook does not give
    share the widest range among them. Other such items have no known ends.
    """
    ends = np.full((2, len(codings)), np.nan)
    shares_ends = np.zeros(len(codings), dtype=bool)
    for item, coding in enumerate(codings):
        variable = coding.keyed_variable
        if variable.bounds:
            ends[:, item] = np.where(np.isfinite(variable.bounds), variable.bounds, np.nan)
        elif coding.declared or coding.labels is not None or variable.is_likert:
            ends[:, item] = variable.low, variable.high
            shares_ends[item] = not coding.declared and coding.labels is None
    if shares_ends.any():
        ends[0, shares_ends] = ends[0, shares_ends].min()
        ends[1, shares_ends] = ends[1, shares_ends].max()
    return ends


def _remarks_on_ends(
    codings: Sequence[Coding], scales: Sequence[IntArray], ends: Sequence[FloatArray]
) -> list[str]:
    names: dict[Hashable, None] = {}
    for items, of_scale in zip(scales, ends, strict=True):
        for item, (low, high) in zip(items, of_scale.T, strict=True):
            variable = codings[item].keyed_variable
            if not variable.bounds and (low, high) != (variable.low, variable.high):
                names[variable.name] = None
    if not names:
        return []
    return [
        f"The ends of {listing(names)} are taken from the scale's other items, or are unknown. "
        "For their floor and ceiling, give categories= or bounds= in the codebook."
    ]


def _statistics(
    scores: FloatArray, is_imputed: FloatArray, weights: FloatArray, ends: FloatArray
) -> FloatArray:
    """Return one scale's statistics x items, on the scales on which they are averaged."""
    applies = ~np.isnan(scores)
    means = mean_influence(scores, weights)
    counts = np.where(means.counts > 1, means.counts, np.nan)

    def mean_of(values: np.ndarray) -> FloatArray:
        return mean_influence(np.where(applies, values, np.nan), weights).estimates

    missing = np.sum(is_imputed * applies, axis=0) / applies.sum(axis=0).clip(1)
    variances = mean_of((scores - means.estimates) ** 2) * counts / (counts - 1)
    floor, ceiling = np.where(np.isnan(ends), np.nan, [mean_of(scores == end) for end in ends])
    alone = np.where(
        np.isnan(counts), np.nan, [missing, means.estimates, variances, floor, ceiling]
    )
    with_others = np.full((3, scores.shape[1]), np.nan)
    if scores.shape[1] > 1 and np.count_nonzero(weights[applies.all(axis=1)]) >= _MIN_PEOPLE:
        with_others[:2] = _with_rest_scores(scores, weights)
        with_others[2] = item_scalabilities(scores, weights)
    return np.vstack([alone, with_others])


def _with_rest_scores(scores: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the z of each item's correlation with the sum of the others, and of their alpha."""
    centred, weights = centre(scores, weights)
    rests = centred.sum(axis=1, keepdims=True) - centred
    variances = weights @ centred**2
    rest_variances = weights @ rests**2
    rest_variances[rest_variances <= _ROUNDING * variances.sum()] = np.nan
    varies = np.ptp(centred[weights > 0], axis=0) > 0
    sd_products = np.sqrt(np.where(varies, variances, np.nan) * rest_variances)
    correlations = weights @ (centred * rests) / sd_products

    n_others = scores.shape[1] - 1
    correction = n_others / (n_others - 1) if n_others > 1 else np.nan
    alphas = correction * (1 - (variances.sum() - variances) / rest_variances)
    correlation_z = np.arctanh(correlations.clip(-_ALMOST_ONE, _ALMOST_ONE))
    return np.array([correlation_z, -np.log1p(-alphas.clip(max=_ALMOST_ONE)) / 2])
