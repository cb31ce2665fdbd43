"""The sums of a normal model's columns that a study's scales and waves call for, and their prior.

The joint and the normal imputer share this. ``variable_of_column`` gives, for each column of their
model, its variable's position in the score matrix.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sklearn_itemimpute._numerics import (
    PEOPLE_PER_SUM,
    IncompleteSample,
    PooledPrior,
    SeparablePrior,
    Shrinkage,
    ShrunkenFit,
    SumPrior,
    Sums,
    find_sums,
    totals_by_label,
    with_missing_blocks,
    within_waves,
)
from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray, evenly_spaced_rows
from sklearn_itemimpute.codebook import UNNAMED_SCALE
from sklearn_itemimpute.table import ScoreMatrix

# Covariates, then items that are unlike any Likert item, are sums of their own while each has
# this many people. More would make the regression on the sums overfit.
_PEOPLE_PER_LONE_COLUMN = 5
# The groups' pooled correlations are only a prior, so a sample and a rough fit will do.
_MOST_POOLED_ROWS = 2000
_POOLED_EM_STEPS = 50
_POOLED_TOLERANCE = 0.01


@dataclass(frozen=True)
class StudySums:
    """The sums, and the prior that their number and the study's waves give them."""

    sums: Sums
    separable: SeparablePrior

    @classmethod
    def find(
        cls,
        data: ScoreMatrix,
        sample: IncompleteSample,
        variable_of_column: IntArray,
        sds: FloatArray,
    ) -> "StudySums":
        """Find them. ``sds`` turns a standardised column into scores.

        Items that are in the same scales belong together, so the score of every scale follows from
        the sums, even where scales overlap. Where the people may be too few for the sums, every
        wave gets the same ones, so that the waves can borrow from each other.
        """
        waves = np.array([data.variables[index].wave for index in variable_of_column])
        waves_share_sums = sample.n_answers < PEOPLE_PER_SUM * sample.size
        if waves_share_sums:
            long_columns = _long_columns(data, variable_of_column)
        else:  # Then a wave's columns are like any others, and only its scales are kept apart.
            long_columns = np.arange(sample.size)
            waves = np.zeros_like(waves)

        # Find the sums of one wave.
        _, first_columns = np.unique(long_columns, return_index=True)
        labels, is_lone = _label_columns(
            data, variable_of_column[first_columns], sample.n_answers, by_wave=not waves_share_sums
        )
        pair_counts = _mean_over_waves(sample.pair_counts, long_columns, waves)
        correlation = _mean_over_waves(sample.pairwise_correlation, long_columns, waves)
        labels = with_missing_blocks(labels, pair_counts, sample.n_rows)
        n_waves = len(long_columns) / len(first_columns)
        one_wave = find_sums(correlation, sample.n_answers, labels, sds[first_columns], n_waves)

        # Repeat them in every wave.
        scales = one_wave.of_column[long_columns]
        signs = np.sign(one_wave.weights)[long_columns]
        weights = np.where(labels[long_columns] >= 0, sds, signs)
        sums = Sums.from_labels(waves * len(one_wave) + scales, weights)
        _, column_of_sum = np.unique(sums.of_column, return_index=True)
        separable = SeparablePrior(
            scales=scales[column_of_sum],
            waves=waves[column_of_sum],
            is_lone=is_lone[long_columns[column_of_sum]],
            answer_counts=sums.averages(sample.pair_counts.diagonal()),
        )
        return cls(sums, separable)

    def prior(
        self,
        data: ScoreMatrix,
        sample: IncompleteSample,
        amount: float,
        encode: Callable[[ScoreMatrix], FloatArray],
    ) -> SumPrior:
        """Return the prior: that of all groups, if this is a group that has to borrow.

        ``amount`` is the shrinkage, and ``encode`` gives any people's columns in this model.
        """
        counts = sample.pair_counts.diagonal()
        shrinkage = Shrinkage(self.sums, amount, counts, sample.n_rows, self.separable)
        if data.all_groups is None or not shrinkage.borrowed.any():
            return self.separable
        people, groups = data.all_groups
        in_order = np.argsort(groups, kind="stable")
        chosen = in_order[evenly_spaced_rows(len(groups), _MOST_POOLED_ROWS)]
        rows = _standardised_within(encode(people.take(chosen)), groups[chosen])
        pooled = IncompleteSample([rows], sample.size)
        pooled_counts = self.sums.averages(pooled.pair_counts.diagonal())
        separable = replace(self.separable, answer_counts=pooled_counts)
        fit = ShrunkenFit.estimate(
            pooled, self.sums, 1.0, _POOLED_EM_STEPS, _POOLED_TOLERANCE, separable
        )
        weights = self.sums.matrix
        return PooledPrior.from_covariance(weights.T @ fit.normal.covariance @ weights)


def _long_columns(data: ScoreMatrix, variable_of_column: IntArray) -> IntArray:
    """Return a number per column, which is the same for its repeats in the other waves."""
    numbers: dict[tuple[str, int, int], int] = {}
    n_columns_so_far = Counter[int]()
    long_columns = []
    for index in variable_of_column.tolist():
        source = data.variables[index].source
        if source is None:
            key = ("not repeated", index, n_columns_so_far[index])
        else:
            key = ("repeated", source, n_columns_so_far[index])
        n_columns_so_far[index] += 1
        if key not in numbers:
            numbers[key] = len(numbers)
        long_columns.append(numbers[key])
    return np.array(long_columns)


def _label_columns(
    data: ScoreMatrix, variable_of_column: IntArray, n_answers: float, *, by_wave: bool
) -> tuple[IntArray, BoolArray]:
    """Return a label per set of scales or lone column, or else -1; and which columns are lone."""
    scales = [set(items.tolist()) for name, items in data.scales.items() if name != UNNAMED_SCALE]
    labels = np.full(len(variable_of_column), -1)
    label_of_scales: dict[tuple[tuple[bool, ...], int | None], int] = {}
    covariates: list[list[int]] = []
    non_likert_columns: list[int] = []
    for index in dict.fromkeys(variable_of_column.tolist()):
        variable = data.variables[index]
        columns = np.flatnonzero(variable_of_column == index).tolist()
        memberships = tuple(index in items for items in scales)
        if any(memberships) and variable.kind != "nominal":
            key = (memberships, variable.wave if by_wave else None)
            if key not in label_of_scales:
                label_of_scales[key] = len(label_of_scales)
            labels[columns] = label_of_scales[key]
        elif index >= len(data.items):
            covariates.append(columns)
        elif not variable.is_likert:
            non_likert_columns.extend(columns)

    if data.all_groups is not None:  # The other groups' people can stand in.
        everyone, _ = data.all_groups
        n_answers *= len(everyone) / len(data)
    first_lone_label = len(label_of_scales)
    room = n_answers / _PEOPLE_PER_LONE_COLUMN
    for columns in [*sorted(covariates, key=len), non_likert_columns]:
        if len(columns) <= room:
            labels[columns] = first_lone_label + np.array(columns, dtype=np.intp)
            room -= len(columns)
    return labels, labels >= first_lone_label


def _mean_over_waves(matrix: FloatArray, long_columns: IntArray, waves: IntArray) -> FloatArray:
    """Return the mean of the waves' own parts of a matrix over all columns."""
    if long_columns.max() + 1 == len(long_columns):
        return matrix
    weights = within_waves(waves)
    return totals_by_label(weights * matrix, long_columns) / totals_by_label(weights, long_columns)


def _standardised_within(rows: FloatArray, groups: IntArray) -> FloatArray:
    """Standardise each group's columns. One that does not vary in a group is unknown there."""
    _, starts, sizes = np.unique(groups, return_index=True, return_counts=True)
    counts = np.add.reduceat(~np.isnan(rows), starts, dtype=float).clip(1)
    means = np.add.reduceat(np.nan_to_num(rows), starts) / counts
    deviations = rows - means.repeat(sizes, axis=0)
    sums_of_squares = np.add.reduceat(np.nan_to_num(deviations) ** 2, starts)
    sds = np.sqrt(sums_of_squares / counts)
    sds[sds < 1e-9] = np.nan
    return deviations / sds.repeat(sizes, axis=0)
