"""An exploratory factor analysis of imputed items."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.spatial.distance import squareform
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    FloatArray,
    RandomState,
    TabularResult,
    check_choice,
    listing,
    make_generator,
    warn,
)
from sklearn_itemimpute.inference.factor_models._checks import (
    warn_of_flattered_fit,
    warn_of_missing_information,
)
from sklearn_itemimpute.inference.factor_models._factor_data import (
    CovarianceData,
    FactorData,
    FitToGroups,
    GroupKey,
)
from sklearn_itemimpute.inference.factor_models._fit_indices import ModelFit, summarise_fit
from sklearn_itemimpute.inference.factor_models._ordinal_data import OrdinalData
from sklearn_itemimpute.inference.factor_models._specification import chosen_columns
from sklearn_itemimpute.inference.pooling import CompletedScores
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import (
    MIN_UNIQUENESS,
    FactorFit,
    Rotation,
    count_above,
    fit_exploratory,
    most_factors,
    reference_eigenvalues,
    rotate,
)

# With so many, a 95th percentile repeats within a tenth of the eigenvalue's standard deviation.
_N_RANDOM_MATRICES = 500
# One factor is not identified by fewer items.
_MIN_ITEMS = 3


@dataclass(frozen=True, repr=False, eq=False)
class PooledEFA(TabularResult):
    """An exploratory factor analysis after imputation. It prints as a table of loadings.

    Attributes
    ----------
    n_factors : int
    loadings : ndarray of shape (n_items, n_factors)
        Standardised, with the largest factor first. After oblimin, this is the pattern. A reversed
        item is reverse-scored.
    communalities : ndarray of shape (n_items,)
        The proportion of each item's variance that the factors explain.
    factor_correlations : ndarray of shape (n_factors, n_factors)
    explained_variance : ndarray of shape (n_factors,)
        Each factor's proportion of all items' variance.
    fit : ModelFit
    eigenvalues, reference_eigenvalues : ndarray of shape (n_items,)
        Those of the correlation matrix, and their 95th percentiles if the items were unrelated.
    names : list
        The items.
    n_people : int

    See Also
    --------
    pool_efa : Returns this.
    sklearn_itemimpute.plot.scree : Draws the eigenvalues.
    """

    n_factors: int
    loadings: FloatArray
    communalities: FloatArray
    factor_correlations: FloatArray
    explained_variance: FloatArray
    fit: ModelFit
    eigenvalues: FloatArray
    reference_eigenvalues: FloatArray
    names: Sequence[Hashable]
    n_people: int
    _labels: Sequence[str]
    _method: str
    _fixed_decimals = 2

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _row_labels(self) -> Sequence[object]:
        return self._labels

    def _columns(self) -> Mapping[str, Any]:
        columns = {f"factor_{number}": column for number, column in enumerate(self.loadings.T, 1)}
        return {**columns, "communality": self.communalities}

    def _notes(self) -> list[str]:
        suggested = count_above(self.eigenvalues, self.reference_eigenvalues)
        shares = ", ".join(f"{share:.1%}" for share in self.explained_variance)
        notes = [
            f"{self._method}, on {self.n_people:,} rows.",
            f"Parallel analysis finds {suggested} factor(s). Variance explained: {shares}.",
        ]
        correlations = self.factor_correlations
        if np.triu(correlations, 1).any():
            listed = ", ".join(
                f"{first + 1} and {second + 1}: {correlations[first, second]:z.2f}"
                for first, second in combinations(range(self.n_factors), 2)
            )
            notes.append(f"The factors correlate. {listed}.")
        return [*notes, str(self.fit)]


def pool_efa(
    imputations: Imputations,
    n_factors: int | Literal["auto"] = "auto",
    *,
    rotation: Rotation = "oblimin",
    ordinal: bool = False,
    items: Sequence[Hashable] | None = None,
    by: Any = None,
    random_state: RandomState = None,
) -> PooledEFA:
    """Explore how many factors the items measure, and which.

    The model is fitted once, to the mean of the imputations' matrices, and tested as in
    :func:`pool_cfa`. Reversed items are reverse-scored. Someone to whom an item does not apply is
    left out.

    Parameters
    ----------
    imputations : Imputations
    n_factors : int or "auto", default="auto"
        ``"auto"`` takes the number from parallel analysis. Its reference eigenvalues allow for
        the missing answers, and for the codebook's weights, strata and clusters.
    rotation : {"oblimin", "varimax"}, default="oblimin"
        As for :func:`pool_loadings`. Oblimin lets the factors correlate.
    ordinal : bool, default=False
        Fit polychoric correlations by unweighted least squares. Otherwise the items count as
        numbers, and the fit is by maximum likelihood.
    items : list of items, default=None
        By default, all ordered items.
    by : column or list of columns, default=None
        Analyse each of its groups. Their factors may come in different orders.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the random matrices of the parallel analysis.

    Returns
    -------
    PooledEFA, or with ``by`` a GroupedResults of them

    See Also
    --------
    pool_cfa : Test a model that says which items load on which factors.
    pool_loadings : Principal components.
    sklearn_itemimpute.plot.scree : Draws the parallel analysis.

    References
    ----------
    Horn, J. L. (1965). A rationale and test for the number of factors in factor analysis.
    Psychometrika, 30.

    Jöreskog, K. G. (1967). Some contributions to maximum likelihood factor analysis.
    Psychometrika, 32.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_efa
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_efa(imputations, random_state=0).loadings.shape
    (15, 3)
    """
    check_choice("rotation", rotation, ("oblimin", "varimax"))
    check_scalar(ordinal, "ordinal", (bool, np.bool_))
    completed = CompletedScores.for_items(imputations, by, "pool_efa", at_least=_MIN_ITEMS)
    columns = chosen_columns(completed, items, at_least=_MIN_ITEMS)
    _check_n_factors(n_factors, len(columns))
    data: FactorData = CovarianceData(completed, columns)
    method = f"Maximum likelihood with {rotation} rotation"
    if ordinal:
        data = OrdinalData(completed, columns, is_weighted=False)
        method = f"Least squares on polychoric correlations, with {rotation} rotation"

    rng = make_generator(random_state)
    screes = [_Scree.of_group(data, key, rng) for key in data.moments]
    fits = [
        FitToGroups([key], _fit(data, key, scree, n_factors))
        for key, scree in zip(data.moments, screes, strict=True)
    ]
    warn_of_flattered_fit(data)
    pooled_fits = data.pool(fits)
    warn_of_missing_information(pooled_fits)

    results = {}
    for key, scree, pooled in zip(data.moments, screes, pooled_fits, strict=True):
        unrotated = _standardised_loadings(pooled.fit)
        loadings, correlations = rotate(unrotated, rotation)
        results[key] = PooledEFA(
            n_factors=loadings.shape[1],
            loadings=loadings,
            communalities=np.sum(unrotated**2, axis=1),
            factor_correlations=correlations,
            explained_variance=np.mean(loadings * (loadings @ correlations), axis=0),
            fit=summarise_fit(pooled, with_means=False),
            eigenvalues=scree.eigenvalues,
            reference_eigenvalues=scree.reference,
            names=data.items,
            n_people=round(pooled.fit.samples[0].n),
            _labels=data.labels,
            _method=method,
        )
    return completed.analysis.grouping.gather(results)


def _check_n_factors(n_factors: object, n_items: int) -> None:
    if isinstance(n_factors, str):
        check_choice("n_factors", n_factors, ("auto",))
        return
    check_scalar(n_factors, "n_factors", Integral, min_val=1)
    if isinstance(n_factors, Integral) and int(n_factors) > most_factors(n_items):
        raise ValueError(
            f"A model of {n_factors} factors is not identified by {n_items} items. Ask for at most "
            f"{most_factors(n_items)}."
        )


class _Scree(NamedTuple):
    """The eigenvalues of a group's correlations, and those of unrelated items."""

    eigenvalues: FloatArray
    reference: FloatArray

    @classmethod
    def of_group(cls, data: FactorData, key: GroupKey, rng: np.random.Generator) -> "_Scree":
        """Give each random correlation the sampling variance that the real one has."""
        sample = data.sample(key)
        sds = np.sqrt(sample.covariance.diagonal())
        eigenvalues = np.linalg.eigvalsh(sample.covariance / sds / sds[:, None])[::-1]
        inflation = squareform(sample.n * data.variances_of_z(key)) + np.eye(len(sds))
        reference = reference_eigenvalues(round(sample.n), inflation, _N_RANDOM_MATRICES, rng)
        return cls(eigenvalues, reference)


def _fit(data: FactorData, key: GroupKey, scree: _Scree, n_factors: int | str) -> FactorFit:
    where = data.where(key)
    n_items = len(data.columns)
    if isinstance(n_factors, str):
        n_factors = min(count_above(*scree), most_factors(n_items))
        if not n_factors:
            warn(
                f"{where}Parallel analysis finds no factor: the items correlate no more than by "
                "chance. One factor is shown, but do not interpret it."
            )
    n_factors = max(n_factors, 1)
    data.require_size(n_items * (n_factors + 1))
    try:
        fit = fit_exploratory(data.items, data.sample(key), n_factors)
    except ValueError as error:
        raise ValueError(f"{where}{error}") from None
    communalities = np.sum(_standardised_loadings(fit) ** 2, axis=1)
    is_at_floor = communalities > 1 - 2 * MIN_UNIQUENESS
    if is_at_floor.any():
        warn(
            f"{where}The factors explain all of the variance of "
            f"{listing(data.items[item] for item in np.flatnonzero(is_at_floor))}, whose error "
            "variance would be 0 or negative (a Heywood case). Do not report it as it is: ask for "
            "fewer factors, or look for two items that nearly repeat each other."
        )
    return fit


def _standardised_loadings(fit: FactorFit) -> FloatArray:
    (values,) = fit.values
    (sample,) = fit.samples
    return fit.model.matrices(values).loadings / np.sqrt(sample.covariance.diagonal())[:, None]
