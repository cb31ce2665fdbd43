"""Whether a factor model is the same in several groups."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any, NamedTuple, get_args

import numpy as np
from scipy.special import chdtrc

from sklearn_itemimpute._utils import IntArray, TabularResult, columns_of, listing, p_text
from sklearn_itemimpute.inference.factor_models._checks import (
    warn_of_few_clusters,
    warn_of_flattered_fit,
    warn_of_groups_imputed_together,
    warn_of_improper_solution,
    warn_of_missing_information,
    warn_of_unanswered_items,
)
from sklearn_itemimpute.inference.factor_models._factor_data import (
    CovarianceData,
    FactorData,
    FitToGroups,
)
from sklearn_itemimpute.inference.factor_models._fit_indices import ModelFit, summarise_fit
from sklearn_itemimpute.inference.factor_models._likelihood_fit import PooledLikelihoodFit
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit
from sklearn_itemimpute.inference.factor_models._specification import (
    Factors,
    Pairs,
    specify,
    with_free_items,
)
from sklearn_itemimpute.inference.pooling import rubin_exact_fmi
from sklearn_itemimpute.inference.rules import PooledEstimate
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.psychometrics import FactorFit, FactorModel, Invariance

# The printed notes name the items whose adjusted p-value is below this.
_LEVEL = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class ChiSquareTests(TabularResult):
    """Several tests. ``tests[name]`` gives one of them.

    Attributes
    ----------
    statistic, df, p_value : ndarray
    names : list

    See Also
    --------
    pool_invariance : Its result holds this.
    """

    statistic: Any
    df: Any
    p_value: Any
    names: Sequence[Hashable]
    _remarks: tuple[str, ...] = ()

    # Indexing by name would otherwise make it look like a sequence.
    __iter__ = None

    def __getitem__(self, name: Hashable) -> "ChiSquareTests":
        positions = {known: position for position, known in enumerate(self.names)}
        position = positions[name]
        return ChiSquareTests(
            statistic=self.statistic[position],
            df=self.df[position],
            p_value=self.p_value[position],
            names=[name],
            _remarks=self._remarks,
        )

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _columns(self) -> Mapping[str, Any]:
        return {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}

    def _notes(self) -> list[str]:
        return list(self._remarks)


@dataclass(frozen=True, repr=False, eq=False)
class PooledInvariance(TabularResult):
    """Three nested factor models, and the tests between them.

    Attributes
    ----------
    configural, metric, scalar : ModelFit
        The groups share the pattern; also the loadings; and also the intercepts.
    tests : ChiSquareTests
        ``"metric"`` against the configural model, and ``"scalar"`` against the metric one.
    items : ChiSquareTests
        Whether one item differs, if the others do not. They are named (item, "loading") and (item,
        "intercept"), the strongest first. The p-values are adjusted for the number of items.
    means : PooledEstimate
        The factors' means under the scalar model, named (group, factor). In the first group each
        factor has mean 0 and standard deviation 1, so the others are differences from it.

    See Also
    --------
    pool_invariance : Returns this.
    """

    configural: ModelFit
    metric: ModelFit
    scalar: ModelFit
    tests: ChiSquareTests
    items: ChiSquareTests
    means: PooledEstimate | None = None
    _remarks: Sequence[str] = ()

    def _row_names(self) -> Sequence[object]:
        return get_args(Invariance)

    def _columns(self) -> Mapping[str, Any]:
        # The configural model is compared with no other.
        return {
            **self._printed_columns(),
            "difference": [np.nan, *self.tests.statistic],
            "df_difference": [np.nan, *self.tests.df],
            "p_difference": [np.nan, *self.tests.p_value],
        }

    def _printed_columns(self) -> Mapping[str, Any]:
        columns: dict[str, list[float]] = {}
        for fit in (self.configural, self.metric, self.scalar):
            _, indices = columns_of(fit)
            for name, value in indices.items():
                columns.setdefault(name, []).append(value)
        return columns

    def _notes(self) -> list[str]:
        notes = ["The statistics are scaled, and CFI, TLI and RMSEA are the robust versions."]
        notes += self._remarks
        for model, kind in [("metric", "loading"), ("scalar", "intercept")]:
            test = self.tests[model]
            note = (
                f"Equal {kind}s: scaled difference({test.df}) = {test.statistic:.1f}, "
                f"{p_text(test.p_value)}."
            )
            if differing := self._items_that_differ(kind):
                note += f" They differ most for {listing(differing, 5)}."
            notes.append(note)
        return notes

    def _items_that_differ(self, kind: str) -> list[Hashable]:
        """Return the items whose "loading", or whose "intercept", differs significantly."""
        names: Sequence[Any] = self.items.names
        return [
            item
            for (item, tested), p_value in zip(names, self.items.p_value, strict=True)
            if tested == kind and p_value < _LEVEL
        ]


def pool_invariance(
    imputations: Imputations,
    by: Any,
    factors: Factors = None,
    *,
    cross_loadings: Pairs = (),
    error_covariances: Pairs = (),
    free: Sequence[Hashable] = (),
    confidence: float = 0.95,
) -> PooledInvariance:
    """Test whether items measure the same thing in several groups.

    It fits three models as :func:`pool_cfa` does. In the configural one, the groups share only
    which items load on which factors. In the metric one they share the loadings, so relations
    between factors can be compared. In the scalar one they also share the intercepts, so means can.

    Parameters
    ----------
    imputations : Imputations
        Make them with the same ``by`` in the codebook. One model for all groups makes the groups
        look alike, and this warns.
    by : column or list of columns
        The groups.
    factors, cross_loadings, error_covariances
        As for :func:`pool_cfa`.
    free : list of items, default=()
        For partial invariance: the items whose loadings and intercept may differ between the
        groups in all three models. Each factor should keep two items that do not.
    confidence : float, default=0.95
        The level of the means' intervals.

    Returns
    -------
    PooledInvariance

    See Also
    --------
    pool_cfa : With ``by``, each group's loadings.

    References
    ----------
    Byrne, B. M., Shavelson, R. J., & Muthén, B. (1989). Testing for the equivalence of factor
    covariance and mean structures: The issue of partial measurement invariance. Psychological
    Bulletin, 105.

    Meredith, W. (1993). Measurement invariance, factor analysis and factorial invariance.
    Psychometrika, 58.

    Satorra, A., & Bentler, P. M. (2010). Ensuring positiveness of the scaled difference chi-square
    test statistic. Psychometrika, 75.

    Examples
    --------
    >>> from dataclasses import replace
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_invariance
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(JointItemImputer(replace(book, by="group")), random_state=0)
    >>> pool_invariance(imputer.fit_impute(survey), "group").tests.df
    array([12, 12])
    """
    if by in (None, []):
        raise ValueError("pool_invariance compares groups. Give their column in by=.")
    specification = specify(
        imputations, factors, cross_loadings, error_covariances, by, "pool_invariance"
    )
    model = with_free_items(specification.model, free)
    data = CovarianceData(specification.completed, specification.columns)
    fits = _fit_nested_models(data, model)
    warn_of_flattered_fit(data)
    warn_of_groups_imputed_together(data)
    pooled_fits = data.pool(fits)
    warn_of_missing_information(pooled_fits)
    warn_of_few_clusters(pooled_fits)
    warn_of_unanswered_items(data)

    differences = [stricter.test(freer.fit) for freer, stricter in pairwise(pooled_fits)]
    statistic = np.array([test.statistic for test in differences])
    df = np.array([test.df for test in differences])
    configural, metric, scalar = pooled_fits
    remarks = [_describe_sizes(data), *data.describe_left_out(), *specification.remarks]
    if model.free_items:
        free_items = listing(model.items[item] for item in model.free_items)
        remarks.append(f"The loading and the intercept of {free_items} may differ between groups.")
    return PooledInvariance(
        configural=summarise_fit(configural, with_means=True),
        metric=summarise_fit(metric, with_means=True),
        scalar=summarise_fit(scalar, with_means=True),
        tests=ChiSquareTests(statistic, df, chdtrc(df, statistic), names=["metric", "scalar"]),
        items=_item_tests(metric, scalar),
        means=_factor_means(data, scalar, remarks, confidence),
        _remarks=remarks,
    )


def _describe_sizes(data: FactorData) -> str:
    sizes = [round(data.sample(key).n) for key in data.moments]
    return f"On {sum(sizes):,} rows, in {len(sizes)} groups of {min(sizes):,} to {max(sizes):,}."


def _fit_nested_models(data: FactorData, model: FactorModel) -> list[FitToGroups]:
    """Return the configural, the metric and the scalar fit."""
    keys = list(data.moments)
    data.require_size(model.entries.size, len(keys))
    samples = [data.sample(key) for key in keys]
    groups = [data.completed.analysis.grouping.describe(key) for key in keys]
    # Each group is fitted alone first, so that a failure can be traced to it.
    for group, sample in zip(groups, samples, strict=True):
        try:
            FactorFit.estimate(model, [sample])
        except ValueError as error:
            raise ValueError(f"Where {group}: {error}") from None
    fits = []
    for invariance in get_args(Invariance):
        fit = FactorFit.estimate(model, samples, invariance)
        warn_of_improper_solution(fit, [f"{group} in the {invariance} model" for group in groups])
        fits.append(FitToGroups(keys, fit))
    return fits


def _factor_means(
    data: FactorData, scalar: PooledLikelihoodFit, remarks: Sequence[str], confidence: float
) -> PooledEstimate:
    """Pool what each imputation would give, to first order, if it were fitted alone."""
    fit = scalar.fit
    positions = np.arange(fit.values.size).reshape(fit.values.shape)
    entries = positions[:, fit.model.entries.factor_means].ravel()
    slopes = scalar.sensitivity.select(entries)
    by_imputation = fit.values.ravel()[entries] + slopes.apply(scalar.gradient_deviations)
    within = slopes.covariance(scalar.within_gradient).diagonal()
    rows = list(product(data.moments, fit.model.factors))
    names = [(*key, factor) for key, factor in rows]
    means = rubin_exact_fmi(by_imputation, within[None], names, scalar.design_df, confidence)
    describe = data.completed.analysis.grouping.describe
    first_group = describe(next(iter(data.moments)))
    return replace(
        means,
        p_value=np.where(fit.parameters.is_free.ravel()[entries], means.p_value, np.nan),
        labels=[f"{describe(key)}: {factor}" for key, factor in rows],
        remarks=[
            f"Differences from {first_group}, in its standard deviations of the factors. They "
            "assume that the scalar model holds.",
            *remarks,
        ],
    )


class _ItemTest(NamedTuple):
    name: tuple[object, str]
    statistic: float
    df: int
    p_value: float


def _item_tests(metric: PooledFit, scalar: PooledFit) -> ChiSquareTests:
    """Test whether each item's loadings, or its intercept, differ. The strongest comes first."""
    model = metric.fit.model
    # The last shared item of a factor sets its unit and origin, so it cannot be freed.
    is_shared = ~np.isin(np.arange(len(model.items)), model.free_items)
    has_one_shared_item = model.pattern[is_shared].sum(axis=0) == 1
    tested = np.flatnonzero(is_shared & ~model.pattern[:, has_one_shared_item].any(axis=1)).tolist()
    n_items = len(tested)
    loadings = model.entries.loadings
    item_loadings = {item: loadings.positions[loadings.rows == item] for item in tested}
    item_intercepts = {item: model.entries.intercepts[[item]] for item in tested}
    tests = _score_tests(metric, item_loadings, "loading")
    tests += _score_tests(scalar, item_intercepts, "intercept")
    tests.sort(key=lambda test: (test.p_value, -test.statistic))
    return ChiSquareTests(
        statistic=np.array([test.statistic for test in tests]),
        df=np.array([test.df for test in tests]),
        p_value=np.array([test.p_value for test in tests]),
        names=[test.name for test in tests],
        _remarks=(f"The p-values are multiplied by the {n_items} items (Bonferroni).",),
    )


def _score_tests(
    pooled: PooledFit, item_entries: Mapping[int, IntArray], kind: str
) -> list[_ItemTest]:
    """Return, for each item, a robust score test of freeing its entries in the later groups."""
    fit = pooled.fit
    gradient = fit.gradient.ravel()
    remainder = fit.information().remainder
    positions_by_group = np.arange(fit.values.size).reshape(fit.values.shape)

    tests = []
    for item, entries in item_entries.items():
        freed = positions_by_group[1:, entries].ravel()
        score = gradient[freed]
        variance = pooled.total_covariance(remainder.select(freed))
        statistic = float(score @ np.linalg.pinv(variance, hermitian=True) @ score)
        df = len(freed)
        bonferroni_p_value = min(chdtrc(df, statistic) * len(item_entries), 1.0)
        tests.append(_ItemTest((fit.model.items[item], kind), statistic, df, bonferroni_p_value))
    return tests
