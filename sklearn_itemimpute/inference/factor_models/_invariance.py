"""Whether a factor model is the same in several groups."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise
from typing import Any, get_args

import numpy as np
from scipy.special import chdtrc

from sklearn_itemimpute._utils import FloatArray, TabularResult, columns_of, listing, p_text, warn
from sklearn_itemimpute.inference.factor_models._cfa import Factors, Pairs, factor_data
from sklearn_itemimpute.inference.factor_models._factor_fits import (
    FactorData,
    ModelFit,
    PooledFit,
    warn_of_improper_solution,
    warn_of_missing_information,
)
from sklearn_itemimpute.multiple import Imputations, study_of
from sklearn_itemimpute.psychometrics import FactorFit, Invariance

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
        place = {each: number for number, each in enumerate(self.names)}[name]
        return ChiSquareTests(
            self.statistic[place], self.df[place], self.p_value[place], [name], self._remarks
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

    See Also
    --------
    pool_invariance : Returns this.
    """

    configural: ModelFit
    metric: ModelFit
    scalar: ModelFit
    tests: ChiSquareTests
    items: ChiSquareTests

    def _row_names(self) -> Sequence[object]:
        return get_args(Invariance)

    def _columns(self) -> Mapping[str, Any]:
        fits = [columns_of(each)[1] for each in (self.configural, self.metric, self.scalar)]
        columns = {name: [fit[name] for fit in fits] for name in fits[0]}
        tests = columns_of(self.tests)[1]
        names = {"statistic": "difference", "df": "df_difference", "p_value": "p_difference"}
        return columns | {names[name]: [np.nan, *values] for name, values in tests.items()}

    def _printed_columns(self) -> Mapping[str, Any]:
        return {x: y for x, y in self._columns().items() if "difference" not in x}

    def _notes(self) -> list[str]:
        notes = ["The statistics are scaled, and CFI, TLI and RMSEA are the robust versions."]
        for model, kind in [("metric", "loading"), ("scalar", "intercept")]:
            test = self.tests[model]
            clear: Any = compress(self.items.names, self.items.p_value < _LEVEL)
            blamed = [item for item, part in clear if part == kind]
            notes.append(
                f"Equal {kind}s: scaled difference({test.df}) = {test.statistic:.1f}, "
                f"{p_text(test.p_value)}."
                + f" They differ most for {listing(blamed, 5)}."
                * bool(blamed)
            )
        return notes


def pool_invariance(
    imputations: Imputations,
    by: Any,
    factors: Factors = None,
    *,
    cross_loadings: Pairs = (),
    error_covariances: Pairs = (),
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

    Returns
    -------
    PooledInvariance

    See Also
    --------
    pool_cfa : With ``by``, each group's loadings.

    References
    ----------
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
    data = factor_data(
        imputations, factors, cross_loadings, error_covariances, by, "pool_invariance"
    )
    keys, grouping = list(data.moments), data.completed.analysis.grouping
    samples, groups, fits = data.samples(keys), list(map(grouping.describe, keys)), []
    for group, sample in zip(groups, samples, strict=True):
        try:  # Alone first, so that a failure can be traced to its group.
            FactorFit.estimate(data.model, [sample])
        except ValueError as error:
            raise ValueError(f"Where {group}: {error}") from None
    for invariance in get_args(Invariance):
        fits.append((keys, FactorFit.estimate(data.model, samples, invariance)))
        warn_of_improper_solution(fits[-1][1], [f"{x} in the {invariance} model" for x in groups])
    data.warn_of_flattered_fit()
    _warn_of_one_model(data)
    pooled = data.pool(fits)
    warn_of_missing_information(pooled)
    differences = [equal.test(free.fit) for free, equal in pairwise(pooled)]
    statistic = np.array([test.statistic for test in differences])
    df = np.array([test.df for test in differences])
    return PooledInvariance(
        pooled[0].summary(with_means=True),
        pooled[1].summary(with_means=True),
        pooled[2].summary(with_means=True),
        ChiSquareTests(statistic, df, chdtrc(df, statistic), ["metric", "scalar"]),
        _item_tests(pooled[1], pooled[2]),
    )


def _warn_of_one_model(data: FactorData) -> None:
    analysis = data.completed.analysis
    columns, imputations = analysis.grouping.columns, analysis.imputations
    is_apart = all(
        {*map(str, columns)} <= {*apart} for apart in study_of(imputations).imputed_apart()
    )
    if not is_apart and study_of(imputations).observed_scores()[1].missing.any():
        by = columns[0] if len(columns) == 1 else columns
        warn(
            f"The groups of {listing(columns)} were not imputed apart, so their imputed answers "
            f"follow one model, and real differences are hidden. Add by={by!r} to the codebook, "
            "and impute again."
        )


def _item_tests(metric: PooledFit, scalar: PooledFit) -> ChiSquareTests:
    """Return a robust score test for letting each item's loadings, or its intercept, differ."""
    model, rows = metric.fit.model, []
    for kind, pooled, entries, owners in [
        ("loading", metric, model.parts[0], model.places[0][0]),
        ("intercept", scalar, model.parts[3], np.arange(len(model.items))),
    ]:
        fit = pooled.fit
        # What remains of a change in the gradient, once the free parameters have followed it.
        remains = np.eye(fit.values.size) - fit.information @ fit.sensitivity()
        variance, gradient = remains @ pooled.gradient_variance @ remains.T, fit.gradient
        later_groups = np.arange(fit.values.size).reshape(fit.values.shape)[1:]
        for number, item in enumerate(model.items):
            freed = later_groups[:, entries[owners == number]].ravel()
            scores: FloatArray = gradient[freed]
            statistic = scores @ np.linalg.pinv(variance[np.ix_(freed, freed)]) @ scores
            p_value = min(chdtrc(len(freed), statistic) * len(model.items), 1.0)  # Bonferroni's.
            rows.append((statistic, len(freed), p_value, (item, kind)))
    statistic, df, p_value, names = zip(*sorted(rows, key=lambda x: (x[2], -x[0])), strict=True)
    adjusted = f"The p-values are multiplied by the {len(model.items)} items (Bonferroni)."
    return ChiSquareTests(
        np.array(statistic), np.array(df), np.array(p_value), list(names), (adjusted,)
    )
