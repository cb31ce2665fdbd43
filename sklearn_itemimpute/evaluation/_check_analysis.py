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
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.inference import pool_formula
from sklearn_itemimpute.multiple import (
    Imputations,
    ImputedStudy,
    MultipleImputer,
    imputations_of,
    imputer_of,
    study_of,
)
from sklearn_itemimpute.table import Design, ScoreMatrix, blank_cells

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
        return {
            "estimate": self.estimate,
            "change": self.change,
            "change_in_std_errors": self.change_in_std_errors,
            "flagged": self.flagged,
        }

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
    if isinstance(imputer, MultipleImputer):
        imputer = imputer_of(imputer)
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
    analyse = partial(pool_formula, formula=analysis) if isinstance(analysis, str) else analysis
    pooled = _pool_as_imputed(imputations, analyse)
    study = study_of(imputations)
    changes = _changes_on_reimputing(study, analyse, pooled.names, rng)

    change = np.mean(changes, axis=0)
    mc_error = np.std(changes, axis=0, ddof=1) / len(changes) ** 0.5
    std_error = np.ravel(pooled.std_error)
    in_std_errors = np.divide(change, std_error, out=np.zeros(len(change)), where=std_error != 0)
    is_substantial = abs(in_std_errors) > _TOLERATED_CHANGE
    is_beyond_chance = abs(change) > _MONTE_CARLO_ERRORS * mc_error
    flagged = is_substantial & is_beyond_chance

    advice = _advice(study, analysis, list(compress(pooled.names, flagged)))
    undefined = list(compress(pooled.names, np.isnan(in_std_errors)))
    if undefined:
        advice += f" {listing(undefined)} could not be checked, since it was sometimes undefined."
    return AnalysisCheck(
        estimate=np.ravel(pooled.estimate),
        change=change,
        change_in_std_errors=in_std_errors,
        mc_error=mc_error,
        flagged=flagged,
        names=pooled.names,
        advice=advice,
    )


def _pool_as_imputed(imputations: Imputations, analyse: Callable[[Imputations], Any]) -> Any:
    """Run the analysis on the imputations as they are, and refuse a result without estimates."""
    with captured_warnings(quietly=True) as messages:
        pooled = analyse(imputations)
    if not all(hasattr(pooled, name) for name in ("estimate", "std_error", "names")):
        raise TypeError(
            "analysis must return pooled estimates, as pool_models does; got "
            f"{type(pooled).__name__}."
        )
    for message in dict.fromkeys(messages):
        # A warning that a term was not declared is left out, since the check measures that harm.
        if "analyses=" not in message:
            warn(message)
    return pooled


def _changes_on_reimputing(
    study: ImputedStudy,
    analyse: Callable[[Imputations], Any],
    names: Sequence[Hashable],
    rng: np.random.Generator,
) -> list[FloatArray]:
    """Return, for each completed table, how the estimates move if it is imputed once more."""
    imputer = MultipleImputer(
        study.runs[0].imputer, n_imputations=2, random_state=rng, check_model=False
    )
    encoder, data = study.observed_scores()
    design = study.whole_design()
    changes = []
    with captured_warnings(quietly=True):
        for number, table in enumerate(imputations_of(study)):
            shuffled_patterns = data.missing[_shuffled_rows(design, len(data), rng)]
            incomplete = _hide(table, shuffled_patterns, encoder, data)
            after = analyse(imputer.fit_impute(incomplete))
            # Pooling needs two tables, so the completed one is taken twice.
            before = analyse(imputations_of(study.choose([number, number])))
            changes.append(_estimates(after, names) - _estimates(before, names))
    return changes


def _hide(table: Table, patterns: BoolArray, encoder: StudyEncoder, data: ScoreMatrix) -> Table:
    """Blank a completed table's answers in these cells, and the totals that are made of them."""
    hidden = patterns & ~np.isnan(encoder.encode(table).scores)
    rows_by_item = [np.flatnonzero(is_hidden) for is_hidden in hidden.T]
    table = encoder.blank(table, rows_by_item)
    rows_by_total = {}
    for total, _, scale in encoder.layout.derived:
        lacks_an_item = hidden[:, data.scales[scale]].any(axis=1)
        rows_by_total[total.position] = np.flatnonzero(lacks_an_item)
    return blank_cells(table, rows_by_total)


def _shuffled_rows(design: Design, n_rows: int, rng: np.random.Generator) -> IntArray:
    """Return a random order of the rows that keeps each in its group and its wave."""
    codes = [keys.codes for keys in (design.by, design.wave) if keys]
    # Both are sorted by wave and group, so they differ only within those.
    in_order = np.lexsort([np.arange(n_rows), *codes])
    at_random = np.lexsort([rng.random(n_rows), *codes])
    rows = np.empty(n_rows, dtype=np.intp)
    rows[in_order] = at_random
    return rows


def _estimates(pooled: Any, names: Sequence[Hashable]) -> FloatArray:
    """Return the estimates of these names, with NaN for any that this result lacks."""
    by_name = dict(zip(pooled.names, np.ravel(pooled.estimate), strict=True))
    return np.array([by_name.get(name, np.nan) for name in names])


def _advice(study: ImputedStudy, analysis: object, flagged: Sequence[Hashable]) -> str:
    if not flagged:
        return "No estimate moves by enough to matter, if answers are missing at random."
    method = study.runs[0].method
    follows_analyses = method is not None and method.analyses
    declared = study.codebook.analyses or ()
    if not isinstance(analysis, str):
        remedy = (
            "Give the imputer every column that the analysis uses. Put a regression's formula in "
            "the codebook's analyses=, groups that differ in by=, and clusters in cluster="
        )
    elif parse_formula(analysis) not in map(parse_formula, declared):
        remedy = f"Add analyses=[{analysis!r}] to the codebook"
    elif follows_analyses:
        remedy = "Report the complete cases' result beside it"
        if not study.codebook.by:
            remedy += ". For a categorical moderator, try by="
    else:
        remedy = "Keep the codebook"
    if not follows_analyses:
        remedy += ", and use JointItemImputer"
    return f"Imputing distorts {listing(map(label_of, flagged))}. {remedy}."
