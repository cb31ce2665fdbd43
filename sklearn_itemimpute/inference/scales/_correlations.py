"""Pooled correlations, and the loadings of their average."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, compress
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FloatArray, TabularResult, check_choice, listing, warn
from sklearn_itemimpute.inference.pooling import CompletedScores, Variance, normal_theory_if
from sklearn_itemimpute.inference.rules import PooledEstimate, transform_back
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import (
    MAX_POLYCHORIC,
    Correlations,
    Influence,
    Polychorics,
    Rotation,
    principal_components,
    rotate,
)


@dataclass(frozen=True, repr=False, eq=False)
class PooledLoadings(TabularResult):
    """Rotated loadings after imputation. ``np.asarray`` gives ``loadings``.

    Attributes
    ----------
    loadings : ndarray of shape (n_items, n_components)
    names : list
        The items.
    component_correlations : ndarray of shape (n_components, n_components)
        After varimax, the identity. After oblimin, ``loadings`` is the pattern.

    See Also
    --------
    pool_loadings : Returns this.
    """

    loadings: FloatArray
    names: Sequence[Hashable]
    component_correlations: FloatArray | None = None
    labels: Sequence[str] | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> FloatArray:
        return np.array(self.loadings, dtype=dtype)

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _row_labels(self) -> Sequence[object]:
        return self.labels or self.names

    def _columns(self) -> Mapping[str, Any]:
        return {
            f"component_{number}": column for number, column in enumerate(self.loadings.T, start=1)
        }

    def _notes(self) -> list[str]:
        correlations = self.component_correlations
        if correlations is None or not np.triu(correlations, 1).any():
            return []
        listed = ", ".join(
            f"{first + 1} and {second + 1}: {correlations[first, second]:.2f}"
            for first, second in combinations(range(len(correlations)), 2)
        )
        return [f"The components correlate. {listed}."]


def pool_correlations(
    imputations: Imputations,
    *,
    ordinal: bool = False,
    by: Any = None,
    variance: Variance = "design",
    confidence: float = 0.95,
) -> PooledEstimate:
    """Pool the correlation of each pair of ordered items, on Fisher's z.

    Reversed items are reverse-scored, and marked as such in the printed table. Each pair uses the
    people to whom both apply.

    Parameters
    ----------
    imputations : Imputations
    ordinal : bool, default=False
        Give polychoric correlations in place of Pearson's: those of the normal variables that
        are taken to lie behind the answers. Few or skewed categories do not weaken them.
    by : column or list of columns, default=None
        Pool within each of its groups. The names are then (group, name).
    variance : {"design", "normal"}, default="design"
        ``"design"`` takes the variance from each person's influence, under the codebook's
        weights, strata and clusters. ``"normal"`` takes 1 / (n - 3), which assumes
        normal scores.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledEstimate
        One entry per pair, in the order of ``itertools.combinations``. Its ``names`` are tuples.

    See Also
    --------
    pool_loadings : Principal components of these correlations.

    References
    ----------
    Olsson, U. (1979). Maximum likelihood estimation of the polychoric correlation coefficient.
    Psychometrika, 44.

    Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_correlations
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> round(pool_correlations(imputations)["A1", "A2"].estimate, 1)
    0.4
    """
    check_scalar(ordinal, "ordinal", (bool, np.bool_))
    completed = CompletedScores.for_items(imputations, by, "pool_correlations", at_least=2)
    completed.warn_of_even_correlations()
    normal_theory = normal_theory_if(variance, _normal_variance_of_z)
    names = completed.names
    all_items = np.arange(len(names))
    if ordinal:
        completed.require_categories(all_items)
        if normal_theory:
            raise ValueError("variance='normal' holds for Pearson's correlations. Use 'design'.")
    is_perfect = np.zeros((len(names), len(names)), dtype=bool)

    def statistic(scores: FloatArray, weights: FloatArray) -> Iterator[Influence]:
        if not ordinal:
            return Correlations(scores, weights).influences()
        completed.require_valid_answers(scores, all_items)
        polychorics = Polychorics(scores, weights)
        is_perfect[np.abs(polychorics.matrix) == MAX_POLYCHORIC] = True
        return polychorics.influences()

    pooled_z = completed.analysis.pool(
        completed.read,
        statistic,
        names=list(combinations(names, 2)),
        confidence=confidence,
        labels=[f"{first} ~ {second}" for first, second in combinations(completed.labels, 2)],
        normal_theory=normal_theory,
    )
    if is_perfect.any():
        pairs = [
            (names[first], names[second]) for first, second in np.argwhere(np.triu(is_perfect))
        ]
        warn(
            f"The polychoric correlation of {listing(pairs)} is at its limit of 1 or -1 in some "
            "imputation, because too many cells of their table are empty. Do not report it or its "
            "interval. Join the items' rare categories, or use ordinal=False."
        )
    pooled = transform_back(pooled_z, inverse=np.tanh, slope=lambda z: 1 - np.tanh(z) ** 2)
    return replace(pooled, remarks=["Polychoric correlations."]) if ordinal else pooled


def _normal_variance_of_z(fisher_z: Influence, _part: int) -> FloatArray:
    return 1 / (fisher_z.counts - 3).clip(1)


def pool_loadings(
    imputations: Imputations,
    n_components: int,
    *,
    rotation: Rotation = "varimax",
    by: Any = None,
) -> PooledLoadings:
    """Return the rotated principal components of the average of the m correlation matrices.

    Reversed items are reverse-scored. Each pair uses the people to whom both items apply.

    Parameters
    ----------
    imputations : Imputations
    n_components : int
    rotation : {"varimax", "oblimin"}, default="varimax"
        Varimax has Kaiser's normalisation. Oblimin lets the components correlate: it is direct
        quartimin, without that normalisation, as R's GPArotation has it and SPSS has not.
    by : column or list of columns, default=None
        Analyse each of its groups. Their components may come in different orders.

    Returns
    -------
    PooledLoadings, or with ``by`` a GroupedResults of them

    See Also
    --------
    sklearn_itemimpute.psychometrics.varimax_loadings : For one complete table.
    pool_efa : Common factors, in place of components.
    pool_correlations : The correlations, with intervals.

    References
    ----------
    Jennrich, R. I. (2002). A simple general method for oblique rotation. Psychometrika, 67.

    Kaiser, H. F. (1958). The varimax criterion for analytic rotation in factor analysis.
    Psychometrika, 23.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_loadings
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_loadings(imputations, 3, rotation="oblimin").loadings.shape
    (15, 3)
    """
    check_choice("rotation", rotation, ("varimax", "oblimin"))
    completed = CompletedScores.for_items(imputations, by, "pool_loadings", at_least=2)
    completed.warn_of_even_correlations()
    matrices = completed.analysis.each(
        completed.read, lambda scores, domain: Correlations(scores, domain.weights).matrix
    )
    results = {}
    for group, per_imputation in matrices.items():
        average = np.mean(per_imputation, axis=0)
        _require_defined(average, completed.names)
        components = principal_components(average, n_components)
        loadings, component_correlations = rotate(components, rotation)
        results[group] = PooledLoadings(
            loadings=loadings,
            names=completed.names,
            component_correlations=component_correlations,
            labels=completed.labels,
        )
    return completed.analysis.grouping.gather(results)


def _require_defined(correlations: FloatArray, names: Sequence[Hashable]) -> None:
    """Refuse undefined correlations, and name the items that have the most."""
    n_undefined = np.isnan(correlations).sum(axis=0)
    if n_undefined.any():
        worst_items = compress(names, n_undefined == n_undefined.max())
        raise ValueError(
            f"Item {listing(worst_items)} is constant, or shares too few people with another item, "
            "so a correlation is undefined. Leave it out."
        )
