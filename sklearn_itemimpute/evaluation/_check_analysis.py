"""Test whether imputing distorts an analysis, by imputing completed tables again."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    IntArray,
    RandomState,
    Table,
    TabularResult,
    captured_warnings,
    label_of,
    listing,
    make_generator,
    warn,
)
from sklearn_itemimpute.codebook import parse_formula
from sklearn_itemimpute.design import Design
from sklearn_itemimpute.inference import pool_formula
from sklearn_itemimpute.multiple import (
    Imputations,
    MultipleImputer,
    imputations_of,
    imputer_of,
    study_of,
)
from sklearn_itemimpute.table import blank_cells

# A bias of this many standard errors lowers a 95% interval's coverage to 93%.
_TOLERATED_CHANGE = 0.4
# A change must also be this many times its Monte Carlo error.
_MONTE_CARLO_ERRORS = 2.0


@dataclass(frozen=True, repr=False, eq=False)
class AnalysisCheck(TabularResult):
    """How far each estimate moves when answers are hidden and imputed once more.

    Attributes
    ----------
    estimate : ndarray
        The pooled estimates.
    change, change_in_std_errors : ndarray
        The mean move, and the same over the pooled standard error. The bias of ``estimate`` goes
        the same way, and is usually somewhat larger.
    mc_error : ndarray
        The Monte Carlo error of ``change``.
    flagged : ndarray of bool
        Whether the change is over 0.4 standard errors, and twice its Monte Carlo error.
    names : list
    advice : str

    See Also
    --------
    check_analysis : Returns this.
    """

    estimate: FloatArray
    change: FloatArray
    change_in_std_errors: FloatArray
    mc_error: FloatArray
    flagged: BoolArray
    names: Sequence[Hashable]
    advice: str

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _columns(self) -> Mapping[str, Any]:
        names = ("estimate", "change", "change_in_std_errors", "flagged")
        return {name: getattr(self, name) for name in names}

    def _notes(self) -> list[str]:
        return [self.advice]


def check_analysis(
    imputer: Any,
    X: Table,
    analysis: str | Callable[[Imputations], Any],
    *,
    n_imputations: int = 20,
    random_state: RandomState = None,
) -> AnalysisCheck:
    """Test whether imputing would distort an analysis.

    It imputes ``X``. In each completed table it hides the real patterns of missing answers again,
    shuffled among the people, imputes those, and sees how far the estimates move. An estimate that
    moves has lost something in the first imputation too. This tests the imputation model. It cannot
    test whether answers are missing at random.

    Parameters
    ----------
    imputer : transformer
        The imputer that you mean to use, with its codebook.
    X : array or data frame of shape (n_people, n_columns)
        The answers, with missing values.
    analysis : str or callable
        A formula for :func:`~sklearn_itemimpute.inference.pool_formula`, or a function from
        ``Imputations`` to pooled estimates.
    n_imputations : int, default=20
        The imputer is fitted once more for each. With fewer than 10, little can be flagged.
    random_state : int, RandomState, Generator or None, default=None

    Returns
    -------
    AnalysisCheck

    See Also
    --------
    sklearn_itemimpute.Codebook : Its ``analyses`` cure what this finds in a regression.

    References
    ----------
    He, Y., & Zaslavsky, A. M. (2012). Diagnosing imputation models by applying target analyses to
    posterior replicates of completed data. Statistics in Medicine, 31.

    Examples
    --------
    >>> from sklearn_itemimpute import TwoWayImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.evaluation import check_analysis
    >>> from sklearn_itemimpute.inference import pool_alpha
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.3, columns=book.items, random_state=0)
    >>> rounding = TwoWayImputer(book, noise="rounding")  # It inflates alpha.
    >>> check_analysis(rounding, survey, pool_alpha, n_imputations=5, random_state=0).flagged
    array([ True,  True,  True])
    """
    check_scalar(n_imputations, "n_imputations", Integral, min_val=3)
    if isinstance(analysis, str):
        parse_formula(analysis)
    elif not callable(analysis):
        raise TypeError(
            f"analysis must be a formula, or a function of Imputations; got {analysis!r}."
        )
    imputer = imputer_of(imputer) if isinstance(imputer, MultipleImputer) else imputer
    rng = make_generator(random_state)
    multiple = MultipleImputer(
        imputer, n_imputations=n_imputations, random_state=rng, check_model=False
    )
    return check_imputations(multiple.fit_impute(X), analysis, rng)


def check_imputations(
    imputations: Imputations,
    analysis: str | Callable[[Imputations], Any],
    rng: np.random.Generator,
) -> AnalysisCheck:
    """Run the check on imputations as their imputer made them."""
    run = partial(pool_formula, formula=analysis) if isinstance(analysis, str) else analysis
    with captured_warnings(quietly=True) as messages:
        pooled = run(imputations)
    if not all(hasattr(pooled, name) for name in ("estimate", "std_error", "names")):
        raise TypeError(
            "analysis must return pooled estimates, as pool_models does; got "
            f"{type(pooled).__name__}."
        )
    # That the imputations were not made for a term is what this check measures.
    for message in dict.fromkeys(x for x in messages if "analyses=" not in x):
        warn(message)
    again = MultipleImputer(
        study_of(imputations).runs[0].imputer, n_imputations=2, random_state=rng, check_model=False
    )
    (encoder, data), changes = study_of(imputations).observed_scores(), []
    layout, design = encoder.layout, study_of(imputations).whole_design()
    with captured_warnings(quietly=True):
        for number, table in enumerate(imputations):
            hidden = data.missing[_shuffled_rows(design, len(data), rng)]
            hidden &= ~np.isnan(encoder.encode(table).scores)
            table = encoder.blank(table, list(map(np.flatnonzero, hidden.T)))
            totals = {
                total.position: np.flatnonzero(hidden[:, data.scales[scale]].any(axis=1))
                for total, _, scale in layout.derived
            }
            after = run(again.fit_impute(blank_cells(table, totals)))
            before = run(imputations_of(study_of(imputations).choose([number, number])))
            changes.append(_estimates(after, pooled.names) - _estimates(before, pooled.names))
    change, error = np.mean(changes, axis=0), np.std(changes, axis=0, ddof=1) / len(changes) ** 0.5
    std_error = np.ravel(pooled.std_error)
    relative = np.divide(change, std_error, out=np.zeros(len(change)), where=std_error != 0)
    flagged = (abs(relative) > _TOLERATED_CHANGE) & (abs(change) > _MONTE_CARLO_ERRORS * error)
    advice = _advice(imputations, analysis, list(compress(pooled.names, flagged)))
    if undefined := list(compress(pooled.names, np.isnan(relative))):
        advice += f" {listing(undefined)} could not be checked, since it was sometimes undefined."
    return AnalysisCheck(
        np.ravel(pooled.estimate), change, relative, error, flagged, pooled.names, advice
    )


def _shuffled_rows(design: Design, n_rows: int, rng: np.random.Generator) -> IntArray:
    """Return a random order of the rows that keeps each in its group and its wave."""
    keys = [each.codes for each in (design.by, design.wave) if each]
    rows = np.empty(n_rows, dtype=np.intp)
    rows[np.lexsort([np.arange(n_rows), *keys])] = np.lexsort([rng.random(n_rows), *keys])
    return rows


def _estimates(pooled: Any, names: Sequence[Hashable]) -> FloatArray:
    found = dict(zip(pooled.names, np.ravel(pooled.estimate), strict=True))
    return np.array([found.get(name, np.nan) for name in names])


def _advice(imputations: Imputations, analysis: object, flagged: Sequence[Hashable]) -> str:
    if not flagged:
        return "No estimate moves by enough to matter, if answers are missing at random."
    method, declared = study_of(imputations).runs[0].method, imputations.codebook.analyses or ()
    is_able = bool(method and method.analyses)
    if not isinstance(analysis, str):
        remedy = (
            "Give the imputer every column that the analysis uses. Put a regression's formula in "
            "the codebook's analyses=, groups that differ in by=, and clusters in cluster="
        )
    elif is_able and parse_formula(analysis) in map(parse_formula, declared):
        remedy = "Report the complete cases' result beside it. For a categorical moderator, try by="
    else:
        remedy = f"Add analyses=[{analysis!r}] to the codebook"
    remedy += "" if is_able else ", and use JointItemImputer"
    return f"Imputing distorts {listing(map(label_of, flagged))}. {remedy}."
