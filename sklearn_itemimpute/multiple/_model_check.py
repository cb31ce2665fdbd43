"""Whether the imputation model suits the user's own data, and what to do if it does not."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, TabularResult, captured_warnings
from sklearn_itemimpute.engine import EncodedTable, ScoredTable
from sklearn_itemimpute.imputers import JointItemImputer, fit_of_imputer
from sklearn_itemimpute.multiple._advice import Comparison, advise
from sklearn_itemimpute.multiple._discrepancies import (
    TOLERANCES,
    UNMODELLED,
    Discrepancy,
    find_discrepancies,
)
from sklearn_itemimpute.multiple._hiding import Overimputed, Plan
from sklearn_itemimpute.table import ScoreMatrix, pick_rows

# The level for all curves, for all products, and for all other comparisons together. Bonferroni's
# rule divides each, so that under 5% of the suitable models are flagged.
_LEVEL = 0.0125


@dataclass(frozen=True, repr=False, eq=False)
class ModelCheck(TabularResult):
    """Imputed scores beside the real ones of the same people, from whom they were hidden.

    It has a row per scale and comparison. All are in standard deviations of the real scores. The
    ``"spread"`` is the variance, and the ``"shape"`` the height of a smoothed histogram where the
    two differ most. A ``"line"``, ``"curve"`` or ``"product"`` is the covariance with another score
    or a covariate, its square, or a product of two; again the worst is shown.

    Attributes
    ----------
    names : list of (scale, comparison)
    observed, imputed : ndarray
    flagged : ndarray of bool
        Whether the two differ by enough to matter, and by more than chance.
    advice : str
        The warning that was given, or else an empty text.

    See Also
    --------
    sklearn_itemimpute.Imputations : Holds this as ``model_check``.
    sklearn_itemimpute.evaluation.check_analysis : Checks one analysis, more slowly.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import make_questionnaire
    >>> answers, book = make_questionnaire(random_state=0)
    >>> answers.loc[:149, "A1":"A5"] = None
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(answers)
    >>> imputations.model_check.names[:2], bool(imputations.model_check.flagged.any())
    ([('A', 'mean'), ('A', 'spread')], False)
    """

    _comparisons: Sequence[Comparison]
    advice: str

    @property
    def names(self) -> list[tuple[Hashable, str]]:
        """Each row's scale and comparison."""
        return [(row.scale, row.discrepancy.kind) for row in self._comparisons]

    @property
    def observed(self) -> FloatArray:
        """Each comparison's value among the real scores."""
        return np.array([row.discrepancy.observed for row in self._comparisons])

    @property
    def imputed(self) -> FloatArray:
        """The same among the imputed scores."""
        return np.array([row.discrepancy.imputed for row in self._comparisons])

    @property
    def flagged(self) -> BoolArray:
        """Where the model does not fit."""
        return np.array([row.is_flagged for row in self._comparisons])

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _row_labels(self) -> Sequence[object]:
        return [f"{scale}: {kind}" for scale, kind in self.names]

    def _columns(self) -> Mapping[str, Any]:
        return {
            "observed": self.observed,
            "imputed": self.imputed,
            "flagged": self.flagged,
            "with": [" and ".join(map(str, row.predictor_names)) for row in self._comparisons],
        }

    def _notes(self) -> list[str]:
        return [self.advice or "The imputed scores resemble the real ones."]


def comparisons_of(check: ModelCheck) -> Sequence[Comparison]:
    """Return the rows, with the scores behind them."""
    return check._comparisons  # noqa: SLF001


def check_model(imputers: Sequence[Any], encoded: EncodedTable) -> ModelCheck | None:
    """Check our fitted clones on their own table, if they draw whole scales or continuous items."""
    if not isinstance(encoded, ScoredTable) or not encoded.data.missing.any():
        return None
    fits = [fit_of_imputer(imputer) for imputer in imputers]
    summary = fits[0].summary()
    if not summary.draws:
        return None
    data = encoded.data
    encoder = encoded.coding.encoder
    filter_questions = [rule.question for rule in encoder.skip_rules]
    plan = Plan.make(data, filter_questions, has_occasions=summary.has_occasions)
    if plan is None:
        return None

    def complete(masked: ScoreMatrix, number: int) -> FloatArray:
        fit = fits[number % len(fits)]
        return masked.completed(fit.impute_again(masked, "model check", number))

    rows = plan.choose_rows(data)
    with captured_warnings(quietly=True):  # The whole table has given these warnings.
        if len(rows) < len(data):
            data = encoder.encode(pick_rows(encoded.table_to_fill(), rows))
        overimputed = plan.take(rows).run(data, complete)
    if not overimputed:
        return None
    comparisons = _judge(overimputed)
    is_joint = isinstance(imputers[0], JointItemImputer)
    return ModelCheck(comparisons, advise(comparisons, encoder.layout.analyses, is_joint=is_joint))


def _judge(overimputed: Sequence[Overimputed]) -> list[Comparison]:
    """Return each score's worst discrepancy of each kind."""
    by_score = [find_discrepancies(scores) for scores in overimputed]
    n_tests = Counter(map(_family, chain.from_iterable(by_score)))

    def is_flagged(discrepancy: Discrepancy) -> bool:
        level = _LEVEL / n_tests[_family(discrepancy)]
        return discrepancy.size > 1 and discrepancy.p_value < level

    comparisons = []
    for scores, discrepancies in zip(overimputed, by_score, strict=True):
        for kind in TOLERANCES:
            of_kind = [one for one in discrepancies if one.kind == kind]
            if of_kind:
                worst = max(of_kind, key=lambda one: (is_flagged(one), one.size))
                comparisons.append(Comparison(scores, worst, is_flagged(worst)))
    return comparisons


def _family(discrepancy: Discrepancy) -> str:
    return discrepancy.kind if discrepancy.kind in UNMODELLED else "other"
