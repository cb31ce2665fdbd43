"""Adjusted means, and their differences."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any, ClassVar, Literal

import numpy as np
from scipy.special import expit

from sklearn_itemimpute._utils import (
    FloatArray,
    TabularResult,
    check_choice,
    labels_of,
    notes_of,
    warn,
)
from sklearn_itemimpute.codebook import Factor
from sklearn_itemimpute.inference.pooling import (
    require_imputations,
    warn_of_unordered_waves,
    with_waves_in_order,
)
from sklearn_itemimpute.inference.regressions._formula import FittedFormula
from sklearn_itemimpute.inference.regressions._reference_grid import Point, ReferenceGrid, name_of
from sklearn_itemimpute.inference.rules import STATISTICS, PooledEstimate, fields_of
from sklearn_itemimpute.multiple import Imputations

# The differences grow with the square of the levels.
_MAX_ROWS = 5000
_PRINTED = ("estimate", "std_error", "ci_low", "ci_high", "p_value", "p_holm")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PooledContrasts(PooledEstimate):
    """Differences of means: a :class:`PooledEstimate`, with this attribute too.

    Attributes
    ----------
    p_holm : ndarray
        The p-values with Holm's (1979) adjustment, among the differences in one group of ``by``.
        The intervals are not adjusted.

    See Also
    --------
    PooledMarginalMeans : Holds this.
    """

    p_holm: Any
    _statistics: ClassVar[tuple[str, ...]] = (*STATISTICS, "p_holm")

    def _printed_columns(self) -> Mapping[str, Any]:
        return {name: getattr(self, name) for name in (*_PRINTED, "fmi")}


@dataclass(frozen=True, repr=False, eq=False)
class PooledMarginalMeans(TabularResult):
    """Adjusted means and their differences. It prints both.

    Attributes
    ----------
    means : PooledEstimate
        Named by the term's level or, with ``by``, (group, level).
    differences : PooledContrasts
        Named as in ``"drug - placebo"`` or, with ``by``, ``(group, "drug - placebo")``.
    term, outcome : str
    by : list of str

    See Also
    --------
    pool_marginal_means : Returns this.
    sklearn_itemimpute.plot.group_means : Draws it.
    """

    means: PooledEstimate
    differences: PooledContrasts
    term: str
    outcome: str
    by: Sequence[str]

    def _row_names(self) -> Sequence[object]:
        return [*self.means.names, *self.differences.names]

    def _row_labels(self) -> Sequence[object]:
        return [*labels_of(self.means), *labels_of(self.differences)]

    def _columns(self) -> Mapping[str, Any]:
        blank = np.full(len(self.means.names), np.nan)
        columns = {}
        for name in (*_PRINTED, "fmi"):
            of_means = blank if name.startswith("p_") else getattr(self.means, name)
            columns[name] = np.append(of_means, getattr(self.differences, name))
        return columns

    def _notes(self) -> list[str]:
        return notes_of(self.differences)


def pool_marginal_means(
    imputations: Imputations,
    formula: str,
    term: Hashable,
    *,
    by: Any = None,
    at: Any = None,
    reference: Any = None,
    weights: Literal["equal", "proportional"] = "equal",
    confidence: float = 0.95,
) -> PooledMarginalMeans:
    """Pool the means that a regression predicts for each level of a term, and their differences.

    The other numbers are held at their means, and the other categories are averaged over, as R's
    emmeans does. A logistic model gives probabilities, and differences of probabilities.

    Parameters
    ----------
    imputations : Imputations
    formula : str
        As for :func:`pool_formula`: a linear, logistic or mixed model.
    term : str
        The predictor whose levels are compared, such as the arm.
    by : str or list of str, default=None
        Compare them at each level of these predictors, such as the visit. A continuous one is at
        its mean, and one standard deviation to either side.
    at : dict, default=None
        Values of predictors, such as ``{"age": [30, 60]}``. A predictor with several joins ``by``.
        A plain list gives the values of a single ``by``.
    reference : level, default=None
        Compare each level with this one. By default all pairs: the later level minus the earlier,
        where a reference in the formula counts as the first.
    weights : {"equal", "proportional"}, default="equal"
        The weights of the other predictors' categories: all the same, or as in the sample.
    confidence : float, default=0.95
        The level of the intervals.

    Returns
    -------
    PooledMarginalMeans

    See Also
    --------
    pool_descriptives : Means that are not adjusted.
    pool_simple_slopes : The slope of a number, at values of a moderator.
    sklearn_itemimpute.plot.group_means : Draw the result.

    References
    ----------
    Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal
    of Statistics, 6.

    Searle, S. R., Speed, F. M., & Milliken, G. A. (1980). Population marginal means in the linear
    model: An alternative to least squares means. The American Statistician, 34.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.inference import pool_marginal_means
    >>> answers, book = make_questionnaire(200, random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> pool_marginal_means(imputations, "A ~ B + group", "group").differences.names
    ['1 - 0']
    """
    check_choice("weights", weights, ("equal", "proportional"))
    require_imputations(imputations, "pool_marginal_means")
    fitted = FittedFormula.fit(with_waves_in_order(imputations), formula, "pool_marginal_means")
    regressors = fitted.regressors
    if regressors.formula.event:
        raise ValueError(
            "A Cox model predicts no mean. Get its hazard ratios with pool_formula(..., "
            "exponentiate=True), and choose their reference with C(x, 'level')."
        )
    grid = ReferenceGrid(fitted, is_balanced=weights == "equal")
    compared = grid.find(term, "the term")
    by_variables, given = _read_by_and_at(grid, compared, by, at)
    levels = grid.points(compared, given.pop(compared, None))
    if levels[0].remark:
        warn(
            f"{name_of(compared)!r} is a number in the formula, so it is compared at its mean and "
            f"an SD to either side. Give its values in at=, or for groups write C({compared})."
        )
    groups = list(product(*(grid.points(name, given.pop(name, None)) for name in by_variables)))
    held = {variable: grid.points(variable, value)[0] for variable, value in given.items()}
    pairs = _pairs(grid, compared, levels, reference)
    if len(groups) * max(len(levels), len(pairs)) > _MAX_ROWS:
        raise ValueError(
            f"That makes over {_MAX_ROWS} means or differences. Give a reference=, or fewer "
            "values in at=."
        )

    rows = []
    for group, level in product(groups, levels):
        points = held | dict(zip(by_variables, group, strict=True)) | {compared: level}
        rows.append(grid.rows({variable: point.value for variable, point in points.items()}))
    design = np.stack(rows, axis=1)

    how = "with equal weights" if weights == "equal" else "in their proportions"
    remarks = [
        *fitted.remarks,
        *(f"At {name_of(variable)}={point}." for variable, point in held.items()),
        *grid.describe_others([compared, *by_variables, *held], how),
    ]
    outcome = str(regressors.formula.outcome)
    if regressors.is_logistic:
        outcome = f"Probability of {outcome}={regressors.case_label(regressors.formula.outcome)}"
        remarks.append("The means and their differences are probabilities.")
    elif regressors.formula.outcome.is_curve:
        remarks.append(f"The means are those of {outcome}.")

    level_labels = [f"{name_of(compared)}={level}" for level in levels]
    answers = [level.answer for level in levels]
    names, labels = _by_group(by_variables, groups, answers, level_labels)
    means = grid.pool_predictions(design, names, confidence)
    means = replace(means, labels=labels, remarks=remarks, tests_zero=False)

    pair_names = [f"{levels[later]} - {levels[earlier]}" for earlier, later in pairs]
    pair_labels = [f"{name_of(compared)} {name}" for name in pair_names]
    names, labels = _by_group(by_variables, groups, pair_names, pair_labels)
    differences = _pool_differences(grid, design, len(levels), pairs, names, confidence)
    p_holm = np.apply_along_axis(_holm, 1, differences.p_value.reshape(len(groups), len(pairs)))
    by_names = [name_of(variable) for variable in by_variables]
    warn_of_unordered_waves(imputations, by_names)
    within = f" at each {' and '.join(by_names)}" if by_names else ""
    if len(pairs) > 1:
        remarks = [*remarks, f"p_holm is adjusted for the {len(pairs)} differences{within}."]
    else:
        remarks = [*remarks, f"With one difference{within}, p_holm has nothing to adjust for."]
    differences = replace(differences, labels=labels, remarks=remarks)
    return PooledMarginalMeans(
        means=means,
        differences=PooledContrasts(**fields_of(differences), p_holm=p_holm.ravel()),
        term=name_of(compared),
        outcome=outcome,
        by=by_names,
    )


def _read_by_and_at(
    grid: ReferenceGrid, compared: Factor, by: Any, at: Any
) -> tuple[list[Factor], dict[Factor, Any]]:
    """Return the variables within whose levels to compare, and the values given for any."""
    names = [] if by is None else by if isinstance(by, list | tuple) else [by]
    by_variables = list(dict.fromkeys(grid.find(name, "in by=") for name in names))
    if compared in by_variables:
        raise ValueError(f"{name_of(compared)!r} is both the term and in by=. Keep one.")
    if at is None:
        return by_variables, {}
    if not isinstance(at, Mapping):
        if len(by_variables) != 1:
            raise TypeError("at must be a dict of values by predictor, such as {'age': [30, 60]}.")
        return by_variables, {by_variables[0]: at}
    given = {grid.find(name, "in at="): values for name, values in at.items()}
    for variable, values in given.items():
        if np.size(values) > 1 and variable not in [compared, *by_variables]:
            by_variables.append(variable)
    return by_variables, given


def _pairs(
    grid: ReferenceGrid, compared: Factor, levels: Sequence[Point], reference: Any
) -> list[tuple[int, int]]:
    """Return the positions of each difference's subtracted level, and of its other one."""
    if len(levels) < 2:
        raise ValueError(f"at= gives {name_of(compared)!r} one value, so nothing is compared.")
    if reference is None:
        stated = grid.stated_reference(compared)
        order = sorted(range(len(levels)), key=lambda position: levels[position].value != stated)
        return list(combinations(order, 2))
    point, *others = grid.points(compared, reference)
    values = [level.value for level in levels]
    if others or point.value not in values:
        raise ValueError(
            f"reference={reference!r} is not one of the compared values of {name_of(compared)!r}: "
            f"{', '.join(map(str, levels))}."
        )
    first = values.index(point.value)
    return [(first, other) for other in range(len(levels)) if other != first]


def _by_group(
    by_variables: Sequence[Factor],
    groups: Sequence[tuple[Point, ...]],
    names: Sequence[Hashable],
    labels: Sequence[str],
) -> tuple[list[Hashable], list[str]]:
    """Repeat some rows' names and labels for each group."""
    if not by_variables:
        return list(names), list(labels)
    all_names: list[Hashable] = []
    all_labels = []
    for group in groups:
        points = zip(by_variables, group, strict=True)
        description = ", ".join(f"{name_of(variable)}={point}" for variable, point in points)
        all_names += [(*(point.answer for point in group), name) for name in names]
        all_labels += [f"{description}: {label}" for label in labels]
    return all_names, all_labels


def _pool_differences(
    grid: ReferenceGrid,
    design: FloatArray,
    n_levels: int,
    pairs: Sequence[tuple[int, int]],
    names: Sequence[Hashable],
    confidence: float,
) -> PooledEstimate:
    """Pool each group's differences. Those of probabilities get the delta method's variance."""
    means = grid.predict(design)
    gradients = design
    if grid.regressors.is_logistic:
        means = expit(means)
        gradients = design * (means * (1 - means))[..., None]
    starts = range(0, design.shape[1], n_levels)
    earlier = [start + first for start in starts for first, _ in pairs]
    later = [start + second for start in starts for _, second in pairs]
    estimates = means[:, later] - means[:, earlier]
    return grid.pool(estimates, gradients[:, later] - gradients[:, earlier], names, confidence)


def _holm(p_values: FloatArray) -> FloatArray:
    """Multiply the smallest of k by k, the next by k - 1, and so on, and keep their order."""
    order = np.argsort(p_values)
    multiplied = p_values[order] * np.arange(len(order), 0, -1)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(multiplied).clip(max=1)
    return adjusted
