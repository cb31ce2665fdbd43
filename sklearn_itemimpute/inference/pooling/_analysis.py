"""Pool any statistic that gives its influence values, by group and under the design."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Literal, TypeVar

import numpy as np
from narwhals.dependencies import is_dask_dataframe

from sklearn_itemimpute._utils import FloatArray, Table, check_choice, label_of, listing, warn
from sklearn_itemimpute.inference.pooling._groups import Grouping
from sklearn_itemimpute.inference.pooling._sampling import Domain, Sampling
from sklearn_itemimpute.inference.rules import PooledEstimate, require_several, rubin
from sklearn_itemimpute.multiple import Imputations, study_of
from sklearn_itemimpute.psychometrics import Influence

Result = TypeVar("Result")
Variance = Literal["design", "normal"]
Reader = Callable[[Table], FloatArray]
Statistic = Callable[[FloatArray, FloatArray], Iterable[Influence]]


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
        return cls(imputations, sampling, Grouping.from_columns(imputations, by), function)

    def domains(self) -> Iterator[tuple[Table, dict[Any, tuple[Any, Domain]]]]:
        """Yield each completed table, with each group's rows and their place in the design."""
        for number, kept in enumerate(study_of(self.imputations).rows_in_design):
            table = self.imputations[number]
            groups = self.grouping.split(table)
            if number == 0:
                first = self.grouping.check(groups, len(kept))
            self.grouping.require_same(first, list(groups), number + 1)
            yield table, {x: (rows, self.sampling.domain(kept[rows])) for x, rows in groups.items()}

    def each(
        self, read: Reader, analyse: Callable[[FloatArray, Domain], Result]
    ) -> dict[Any, list[Result]]:
        """Return, by group, the analysis of each imputation's matrix. One is held at a time."""
        results: dict[Any, list[Result]] = {}
        for table, groups in self.domains():
            matrix = read(table)
            for key, (rows, domain) in groups.items():
                subset = matrix if len(rows) == len(matrix) else matrix.T.take(rows, axis=1).T
                try:
                    results.setdefault(key, []).append(analyse(subset, domain))
                except ValueError as error:
                    if not key:
                        raise
                    raise ValueError(f"Where {self.grouping.describe(key)}: {error}") from error
        return results

    def pool(
        self,
        read: Reader,
        statistic: Statistic,
        names: Sequence[Hashable],
        confidence: float,
        *,
        labels: Sequence[str] | None = None,
        normal_theory: Callable[[Influence], FloatArray] | None = None,
    ) -> PooledEstimate:
        """Pool a statistic, with the design's variances unless ``normal_theory`` gives them."""
        if normal_theory and self.sampling.is_survey:
            raise ValueError(
                "variance='normal' holds for a simple random sample, but the codebook has "
                "weight=, stratum= or cluster=. Use variance='design'."
            )

        def analyse(matrix: FloatArray, domain: Domain) -> FloatArray:
            parts = [
                (each.estimates, normal_theory(each), np.full(len(each.counts), np.inf))
                if normal_theory
                else (each.estimates, domain.variances(each), domain.df(each))
                for each in statistic(matrix, domain.weights)
            ]
            return np.hstack(parts)

        names, labels, (estimates, variances, df) = self.by_row(read, analyse, names, labels)
        self._warn_of_undefined(names, estimates)
        pooled = rubin_exact_fmi(estimates, variances, names, df.min(axis=0), confidence)
        return replace(pooled, labels=labels)

    def by_row(
        self,
        read: Reader,
        analyse: Callable[[FloatArray, Domain], FloatArray],
        names: Sequence[Hashable],
        labels: Sequence[str] | None = None,
    ) -> tuple[Sequence[Hashable], Sequence[str], FloatArray]:
        """Join the groups' results, as quantities x imputations x rows, and name the rows."""
        results = self.each(read, analyse)
        labels = list(map(label_of, names)) if labels is None else labels
        if self.grouping.columns:
            labels = [f"{self.grouping.describe(key)}: {x}" for key in results for x in labels]
            names = [(*key, *_as_tuple(name)) for key in results for name in names]
        return names, labels, np.concatenate(list(results.values()), axis=2).swapaxes(0, 1)

    def _warn_of_undefined(self, names: Sequence[Hashable], estimates: FloatArray) -> None:
        if undefined := list(compress(names, np.isnan(estimates.sum(axis=0)))):
            statistic = self.function.removeprefix("pool_").removesuffix("s")
            warn(
                f"The {statistic} of {listing(undefined)} is NaN, "
                "because the scores do not vary or apply to too few people. Check those items and "
                "their reverse= keys."
            )


def rubin_exact_fmi(
    estimates: FloatArray, variances: FloatArray, names: Any, df: Any, confidence: float
) -> PooledEstimate:
    """Pool, with no missing information for an estimate that no imputed cell touches.

    With finite degrees of freedom, the formula would be above 0 even there.
    """
    pooled = rubin(estimates, variances, names, df, confidence)
    fmi = pooled.fmi * (pooled.between != 0)
    return replace(pooled, fmi=fmi, efficiency=1 / (1 + fmi / len(estimates)))


def normal_theory_if(variance: str, formula: Callable[[Influence], FloatArray]) -> Any:
    """Return the formula if the user's ``variance=`` asks for it."""
    check_choice("variance", variance, ("design", "normal"))
    return formula if variance == "normal" else None


def require_imputations(imputations: Any, function: str) -> None:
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


def _as_tuple(name: Hashable) -> tuple[Hashable, ...]:
    return name if isinstance(name, tuple) else (name,)
