"""Pool any statistic that gives its influence values, by group and under the design."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product
from typing import Any, Literal, TypeVar

import numpy as np
from narwhals.dependencies import is_dask_dataframe
from numpy.typing import ArrayLike

from sklearn_itemimpute._utils import (
    FloatArray,
    IntArray,
    Table,
    check_choice,
    label_of,
    listing,
    warn,
)
from sklearn_itemimpute.inference.pooling._groups import Grouping, Key
from sklearn_itemimpute.inference.pooling._sampling import Domain, Sampling
from sklearn_itemimpute.inference.rules import (
    PooledEstimate,
    relative_efficiency,
    require_several,
    rubin,
)
from sklearn_itemimpute.multiple import Imputations, ImputedStudy, study_of
from sklearn_itemimpute.psychometrics import Influence

Result = TypeVar("Result")
Variance = Literal["design", "normal"]
# Takes a completed table, and returns the people x variables matrix to analyse.
Reader = Callable[[Table], FloatArray]
# Takes a group's matrix and weights, and gives the estimates in one or several parts, such as one
# per scale. Only one part's influence values need then be in memory.
Statistic = Callable[[FloatArray, FloatArray], Iterable[Influence]]
# Takes such a part and its number, from 0, and returns its variances under normal theory.
NormalTheory = Callable[[Influence, int], FloatArray]


@dataclass(frozen=True)
class Analysis:
    """Imputations, their design, and the groups to analyse. ``function`` is for messages."""

    imputations: Imputations
    sampling: Sampling
    grouping: Grouping
    function: str

    @classmethod
    def from_imputations(cls, imputations: Imputations, by: Any, function: str) -> "Analysis":
        """Check the arguments, and read the design."""
        require_imputations(imputations, function)
        study = study_of(imputations)
        sampling = Sampling.from_design(study.sampling_design(), study.n_rows)
        grouping = Grouping.from_columns(imputations, by)
        return cls(imputations, sampling, grouping, function)

    @property
    def study(self) -> ImputedStudy:
        """What lies behind the imputations."""
        return study_of(self.imputations)

    def domains(self) -> Iterator[tuple[Table, dict[Key, tuple[IntArray, Domain]]]]:
        """Yield each completed table, with each group's rows in it and its domain of the design."""
        for number, rows_in_design in enumerate(self.study.rows_in_design):
            table = self.imputations[number]
            groups = self.grouping.split(table)
            if number == 0:
                first_keys = self.grouping.check(groups, len(rows_in_design))
            self.grouping.require_same(first_keys, list(groups), number + 1)
            domains = {
                key: (rows, self.sampling.domain(rows_in_design[rows]))
                for key, rows in groups.items()
            }
            yield table, domains

    def each(
        self, read: Reader, analyse: Callable[[FloatArray, Domain], Result]
    ) -> dict[Key, list[Result]]:
        """Return, by group, the analysis of each imputation's matrix. One is held at a time."""
        results: dict[Key, list[Result]] = {}
        for table, groups in self.domains():
            matrix = read(table)
            for key, (rows, domain) in groups.items():
                subset = _take_rows(matrix, rows)
                try:
                    result = analyse(subset, domain)
                except ValueError as error:
                    if not self.grouping.columns:
                        raise
                    raise ValueError(f"Where {self.grouping.describe(key)}: {error}") from error
                results.setdefault(key, []).append(result)
        return results

    def pool(
        self,
        read: Reader,
        statistic: Statistic,
        names: Sequence[Hashable],
        confidence: float,
        *,
        labels: Sequence[str] | None = None,
        normal_theory: NormalTheory | None = None,
    ) -> PooledEstimate:
        """Pool a statistic, with the design's variances unless ``normal_theory`` gives them."""
        if normal_theory and self.sampling.is_survey:
            raise ValueError(
                "variance='normal' holds for a simple random sample, but the codebook has "
                "weight=, stratum= or cluster=. Use variance='design'."
            )

        def analyse(matrix: FloatArray, domain: Domain) -> FloatArray:
            parts = []
            for number, influence in enumerate(statistic(matrix, domain.weights)):
                if normal_theory:
                    variances = normal_theory(influence, number)
                    df = np.full(len(influence.counts), np.inf)
                else:
                    variances = domain.variances(influence)
                    df = domain.df(influence)
                parts.append((influence.estimates, variances, df))
            return np.hstack(parts)

        names, labels, quantities = self.by_row(read, analyse, names, labels)
        estimates, variances, df = quantities
        self._warn_of_undefined(names, estimates)
        df_complete = df.min(axis=0)
        pooled = rubin_exact_fmi(estimates, variances, names, df_complete, confidence)
        return replace(pooled, labels=labels)

    def by_row(
        self,
        read: Reader,
        analyse: Callable[[FloatArray, Domain], FloatArray],
        names: Sequence[Hashable],
        labels: Sequence[str] | None = None,
    ) -> tuple[Sequence[Hashable], Sequence[str], FloatArray]:
        """Analyse every group, and lay the results out as the rows of one table of results.

        ``analyse`` returns quantities x names, where the quantities are such as the estimate and
        its variance. The table has a row for each name in each group. Return the rows' names, their
        labels, and an array of quantities x imputations x rows.
        """
        results = self.each(read, analyse)
        if labels is None:
            labels = [label_of(name) for name in names]
        if self.grouping.columns:
            descriptions = [self.grouping.describe(key) for key in results]
            labels = [f"{group}: {label}" for group, label in product(descriptions, labels)]
            names = [(*key, *_as_tuple(name)) for key, name in product(results, names)]
        by_imputation = np.concatenate(list(results.values()), axis=2)
        return names, labels, by_imputation.swapaxes(0, 1)

    def _warn_of_undefined(self, names: Sequence[Hashable], estimates: FloatArray) -> None:
        is_undefined = np.isnan(estimates.sum(axis=0))
        undefined = list(compress(names, is_undefined))
        if undefined:
            statistic = self.function.removeprefix("pool_").removesuffix("s")
            warn(
                f"The {statistic} of {listing(undefined)} is NaN, "
                "because the scores do not vary or apply to too few people. Check those items and "
                "their reverse= keys."
            )


def rubin_exact_fmi(
    estimates: FloatArray,
    variances: FloatArray,
    names: Sequence[Hashable],
    df: ArrayLike,
    confidence: float,
) -> PooledEstimate:
    """Pool, with no missing information for an estimate that no imputed cell touches.

    With finite degrees of freedom, the formula would be above 0 even there.
    """
    pooled = rubin(estimates, variances, names, df, confidence)
    is_touched = pooled.between != 0
    fmi = pooled.fmi * is_touched  # Unlike np.where, this leaves a single estimate's fmi a float.
    return replace(pooled, fmi=fmi, efficiency=relative_efficiency(fmi, pooled.n_imputations))


def normal_theory_if(variance: str, formula: NormalTheory) -> NormalTheory | None:
    """Return the formula if the user's ``variance=`` asks for it."""
    check_choice("variance", variance, ("design", "normal"))
    return formula if variance == "normal" else None


def require_imputations(imputations: object, function: str) -> None:
    """Refuse anything but two or more imputations."""
    if is_dask_dataframe(imputations):
        raise TypeError(
            f"{function} cannot pool a lazy long frame. If it fits in memory, pass "
            "Imputations.from_long(long.compute(), codebook). If not, compute a statistic for each "
            "imputation, and pass those to pool."
        )
    if not isinstance(imputations, Imputations):
        raise TypeError(
            f"{function} takes Imputations; got {type(imputations).__name__}. Pass the result of "
            "MultipleImputer(...).fit_impute(table) or of Imputations.from_long."
        )
    require_several(len(imputations))


def _take_rows(matrix: FloatArray, rows: IntArray) -> FloatArray:
    """Return a group's rows. Taking them from the transpose keeps each column contiguous."""
    if len(rows) == len(matrix):
        return matrix
    return matrix.T.take(rows, axis=1).T


def _as_tuple(name: Hashable) -> tuple[Hashable, ...]:
    return name if isinstance(name, tuple) else (name,)
