"""A declared analysis as a regression: how completed values become that regression's rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, IntArray
from sklearn_itemimpute.codebook import Factor, Formula, Term
from sklearn_itemimpute.design import Answer, People
from sklearn_itemimpute.formula import (
    Cases,
    Cox,
    EarlierRows,
    Linear,
    Logistic,
    Mixed,
    NormalSurvival,
    Regressors,
    Schedule,
    Source,
    Values,
    survival_names,
)

Regression = Linear | Logistic | Cox | NormalSurvival | Mixed


class RowDesign(NamedTuple):
    """What an analysis needs to know of some rows, and no completion changes.

    Attributes
    ----------
    earlier : EarlierRows or None
        Only if the formula has a lag or a baseline.
    weights : ndarray
        The sampling weights.
    groups : ndarray
        The group of the random effects: the person or the cluster. A new cluster has -1.
    is_counted : ndarray
        False for all but one of a person's rows, if the outcome is the same in all of them.
    """

    earlier: EarlierRows | None
    weights: FloatArray
    groups: IntArray
    is_counted: BoolArray

    def take(self, rows: IntArray) -> "RowDesign":
        """Keep these rows, which must be all the rows of some people."""
        return RowDesign(
            earlier=None if self.earlier is None else self.earlier.take(rows),
            weights=self.weights[rows],
            groups=self.groups[rows],
            is_counted=self.is_counted[rows],
        )


@dataclass(frozen=True, eq=False)
class AnalysisScaling:
    """What puts an analysis's columns on one scale, so that one prior suits all its slopes.

    Attributes
    ----------
    design_means : ndarray
        The observed means of the fixed design's columns.
    design_whitener, random_whitener : ndarray
        The matrices that whiten the fixed and the random design.
    outcome_mean, outcome_sd : float
        They are 0 and 1 unless the outcome is numeric. Without an intercept, the mean stays 0.
    """

    design_means: FloatArray
    design_whitener: FloatArray
    random_whitener: FloatArray
    outcome_mean: float
    outcome_sd: float


@dataclass(frozen=True, eq=False)
class AnalysisModel:
    """A declared analysis, as a regression whose likelihood weighs the completions.

    Attributes
    ----------
    text : str
        The declared formula, for messages. It is empty for a supporting regression.
    auxiliary : tuple of terms
        Predictors beyond the formula's, which the imputer uses too. A blank one counts as average.
    sources : dict
        Where the values of all its names come from.
    clusters : list
        The labels of the clusters with effects of their own; none if the groups are the people.
    schedule : Schedule or None
        The waves, if the model has a lag or a baseline.
    has_one_outcome_per_person : bool
        Whether the outcome holds for all of a person's rows. Only one of them then counts: the
        first that has the earlier waves which the formula's lags need.
    events_at_time : tuple of Factor
        If this is the last Cox model of its time, the events of all such models. The imputer
        relates that time to the predictors only once, however many risks compete for it. So the
        earlier models have none here, and add to the ratio's numerator but not to its denominator.
    """

    text: str
    regressors: Regressors
    auxiliary: tuple[Term, ...]
    sources: dict[str, Source]
    scaling: AnalysisScaling
    clusters: list[tuple[Answer, ...]]
    schedule: Schedule | None
    has_one_outcome_per_person: bool
    events_at_time: tuple[Factor, ...]

    @property
    def formula(self) -> Formula:
        """The analysis, joined with any others that have its outcome."""
        return self.regressors.formula

    @property
    def items(self) -> IntArray:
        """The items that the formula names, alone or in scales, except a time and its event."""
        never_imputed = survival_names(self.formula)
        names = [name for name in self.formula.names if name not in never_imputed]
        return np.unique(np.concatenate([self.sources[name].items for name in names]))

    @property
    def regression(self) -> Regression:
        """Its family of regression, not yet fitted."""
        if self.formula.event:
            return Cox()
        if self.regressors.is_logistic:
            return Logistic()
        if self.formula.random_terms:
            return Mixed(n_clusters=len(self.clusters))
        return Linear()

    @property
    def imputers_regression(self) -> Regression:
        """The family by which the imputer relates the outcome to the predictors, not yet fitted."""
        return NormalSurvival() if self.formula.event else self.regression

    def row_design(self, people: People) -> RowDesign:
        """Return the lags, weights and groups of all the rows of a table."""
        design = people.design
        n_rows = len(people.table)

        groups = people.units
        if self.clusters and design.cluster:
            positions = design.cluster.among(self.clusters)
            groups = np.where(positions < len(self.clusters), positions, -1)

        earlier = None if self.schedule is None else self.schedule.earlier_rows(design)
        is_counted = np.ones(n_rows, dtype=bool)
        if self.has_one_outcome_per_person:
            is_counted = _is_first_with_lags(people, earlier, self.formula)

        # The codebook's weight column is in the design, and fit's sample_weight is in the table.
        weights = people.table.weights if design.weight is None else design.weight
        return RowDesign(
            earlier=earlier,
            weights=np.ones(n_rows) if weights is None else weights,
            groups=groups,
            is_counted=is_counted,
        )

    def cases(self, values: Values, rows: RowDesign) -> Cases:
        """Return the regression's scaled rows, from values with a leading axis of completions.

        A row that lacks one of the formula's own values is not known, and holds zeros.
        """
        design, random_design, outcome, event = self.regressors.matrices(
            values, rows.earlier, self.auxiliary
        )
        scaling = self.scaling
        auxiliary = self.regressors.auxiliary_columns(self.auxiliary)
        is_blank = np.isnan(design[..., auxiliary])
        np.copyto(design[..., auxiliary], scaling.design_means[auxiliary], where=is_blank)
        if self.formula.event:  # A Cox model has no intercept to take up the means.
            design -= scaling.design_means
        design = design @ scaling.design_whitener
        random_design = random_design @ scaling.random_whitener
        outcome = (outcome - scaling.outcome_mean) / scaling.outcome_sd
        if event is None:
            event = np.zeros(len(rows.weights))

        # Whitening has spread a NaN over its whole row, so the first column shows it.
        has_blank = np.isnan(design[..., 0] + random_design.sum(axis=-1) + outcome + event)
        is_known = ~has_blank & rows.is_counted
        design[~is_known] = 0.0
        random_design[~is_known] = 0.0
        events_at_time = np.zeros((*is_known.shape, len(self.events_at_time)))
        for column, factor in enumerate(self.events_at_time):
            events_at_time[..., column] = np.nan_to_num(self.regressors.response(factor, values))
        return Cases(
            design=design,
            random_design=random_design,
            outcome=np.where(is_known, outcome, 0.0),
            known=is_known.astype(float),
            event=np.where(is_known, event, 0.0),
            events_at_time=events_at_time,
            weights=rows.weights,
            groups=rows.groups,
        )


def _is_first_with_lags(people: People, earlier: EarlierRows | None, formula: Formula) -> BoolArray:
    """Mark each person's first row that has all the earlier waves which a formula reads."""
    rows = people.in_order
    if earlier is not None:
        for factor in formula.predictors:
            rows = rows[earlier.of(factor)[rows] >= 0]
    _, first_positions = np.unique(people.units[rows], return_index=True)
    is_first = np.zeros(len(people.table), dtype=bool)
    is_first[rows[first_positions]] = True
    return is_first
