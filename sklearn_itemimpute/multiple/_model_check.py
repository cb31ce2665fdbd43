"""Whether the imputation model suits the user's own data, and what to do if it does not."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    FloatArray,
    Table,
    TabularResult,
    captured_warnings,
    listing,
)
from sklearn_itemimpute.codebook import Factor, Formula, parse_formula
from sklearn_itemimpute.imputers import BaseItemImputer, JointItemImputer, has_occasions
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


@dataclass(frozen=True)
class Comparison:
    """The worst discrepancy of one kind in one score."""

    scores: Overimputed
    discrepancy: Discrepancy
    is_flagged: bool

    @property
    def scale(self) -> Hashable:
        """The score's name."""
        return self.scores.score.name

    @property
    def predictor_names(self) -> list[Hashable]:
        """What the score is related to, in a line, a curve or a product."""
        return [predictor.name for predictor in self.discrepancy.predictors]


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
        return [(each.scale, each.discrepancy.kind) for each in self._comparisons]

    @property
    def observed(self) -> FloatArray:
        """Each comparison's value among the real scores."""
        return np.array([each.discrepancy.observed for each in self._comparisons])

    @property
    def imputed(self) -> FloatArray:
        """The same among the imputed scores."""
        return np.array([each.discrepancy.imputed for each in self._comparisons])

    @property
    def flagged(self) -> BoolArray:
        """Where the model does not fit."""
        return np.array([each.is_flagged for each in self._comparisons])

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _row_labels(self) -> Sequence[object]:
        return [f"{scale}: {kind}" for scale, kind in self.names]

    def _columns(self) -> Mapping[str, Any]:
        return {
            "observed": self.observed,
            "imputed": self.imputed,
            "flagged": self.flagged,
            "with": [" and ".join(map(str, each.predictor_names)) for each in self._comparisons],
        }

    def _notes(self) -> list[str]:
        return [self.advice or "The imputed scores resemble the real ones."]


def comparisons_of(check: ModelCheck) -> Sequence[Comparison]:
    """Return the rows, with the scores behind them."""
    return check._comparisons


def check_model(
    imputers: Sequence[BaseItemImputer], table: Table, data: ScoreMatrix
) -> ModelCheck | None:
    """Check fitted clones on their own table, if they impute whole scales or continuous items."""
    first = imputers[0]
    if first.fill_ != "draw" or not data.missing.any():
        return None
    filter_questions = [rule.question for rule in first._encoder.skip_rules]
    plan = Plan.make(data, filter_questions, has_occasions=has_occasions(first))
    if plan is None:
        return None

    def complete(masked: ScoreMatrix, number: int) -> FloatArray:
        imputer = imputers[number % len(imputers)]
        return masked.completed(imputer._impute_again(masked, ("model check", number)))

    rows = plan.choose_rows(data)
    with captured_warnings(quietly=True):  # The whole table has given these warnings.
        sample = data if len(rows) == len(data) else first._encoder.encode(pick_rows(table, rows))
        overimputed = plan.take(rows).run(sample, complete)
    if not overimputed:
        return None
    comparisons = _judge(overimputed)
    return ModelCheck(comparisons, _advise(comparisons, first))


def _judge(overimputed: Sequence[Overimputed]) -> list[Comparison]:
    """Return each score's worst discrepancy of each kind."""
    found = [find_discrepancies(scores) for scores in overimputed]
    n_tests = Counter(_family(each) for discrepancies in found for each in discrepancies)

    def is_flagged(discrepancy: Discrepancy) -> bool:
        level = _LEVEL / n_tests[_family(discrepancy)]
        return discrepancy.size > 1 and discrepancy.p_value < level

    comparisons = []
    for scores, discrepancies in zip(overimputed, found, strict=True):
        for kind in TOLERANCES:
            if of_kind := [each for each in discrepancies if each.kind == kind]:
                worst = max(of_kind, key=lambda each: (is_flagged(each), each.size))
                comparisons.append(Comparison(scores, worst, is_flagged(worst)))
    return comparisons


def _family(discrepancy: Discrepancy) -> str:
    return discrepancy.kind if discrepancy.kind in UNMODELLED else "other"


def worst_first(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Sort them: first the flagged ones, and then by how far they differ."""
    return sorted(comparisons, key=lambda each: (not each.is_flagged, -each.discrepancy.size))


def _advise(comparisons: Sequence[Comparison], imputer: BaseItemImputer) -> str:
    """Return the warning: how the worst scale misfits, what that harms, and what to do."""
    flagged = [each for each in worst_first(comparisons) if each.is_flagged]
    if not flagged:
        return ""
    scale = flagged[0].scale
    worst, *milder = (each for each in flagged if each.scale == scale)
    misfit, harmed = _describe(worst)
    sentences = [
        f"The imputation model does not suit {scale!r}. When real scores were hidden and imputed, "
        f"{misfit}. That biases {harmed}."
    ]
    declared = imputer._encoder.layout.analyses
    is_joint = isinstance(imputer, JointItemImputer)
    if not is_joint:
        sentences.append("Use JointItemImputer.")
    if is_joint or worst.discrepancy.kind in UNMODELLED:
        sentences.append(_remedy(worst, declared))
    # Distinct groups of people bend a relation too, and the remedy for that would not cure them.
    shape = next((each for each in milder if each.discrepancy.kind == "shape"), None)
    if is_joint and shape is not None:
        misfit, harmed = _describe(shape)
        sentences.append(f"Also, {misfit}. That biases {harmed}. {_remedy(shape, declared)}")
    if others := dict.fromkeys(each.scale for each in flagged if each.scale != scale):
        sentences.append(f"The model also fits {listing(others, 5)} poorly.")
    return " ".join([*sentences, "The imputations' model_check has the figures."])


def _describe(comparison: Comparison) -> tuple[str, str]:
    """Return what does not fit, and which analyses that harms."""
    found = comparison.discrepancy
    names = " and ".join(map(repr, comparison.predictor_names))
    if found.kind == "mean":
        misfit = f"their mean was off by {found.imputed - found.observed:+.2f} standard deviations"
        return misfit, "its mean, and differences between groups that lack it unequally"
    if found.kind == "spread":
        ratio = np.sqrt(found.imputed / max(found.observed, 1e-12))
        misfit = f"they had {ratio:.0%} of their standard deviation"
        return misfit, "its correlations, effect sizes and standard errors"
    if found.kind == "shape":
        misfit = "their distribution had another shape, as when people fall into distinct groups"
        return misfit, "proportions beyond a cutoff, quantiles and latent classes, but hardly means"
    if found.kind == "line":
        misfit = (
            f"their relation with {names} went from {found.observed:.2f} to {found.imputed:.2f}"
        )
        return misfit, "correlations and regressions that have both"
    if found.kind == "curve":
        return (
            f"they lost their curve in {names}",
            "any regression that has both, even a linear one",
        )
    return f"they lost the interaction of {names}", "moderation analyses of these three"


def _remedy(comparison: Comparison, declared: Sequence[Formula]) -> str:
    found = comparison.discrepancy
    if found.kind == "shape":
        return (
            "If a column holds those groups, add it to the codebook's by=. For a cutoff, add an "
            "item that says who is beyond it, blank where the score is, and analyse that item."
        )
    if found.kind not in UNMODELLED:
        return (
            "Check scales= and reverse= in the codebook, and report the complete cases' result too."
        )
    by = next((predictor.by for predictor in found.predictors if predictor.by), None)
    if found.kind == "product" and by:
        columns = by[0] if len(by) == 1 else list(by)
        return f"Give its groups their own models, with by={columns!r} in the codebook."
    if not (comparison.scores.score.is_named and all(each.is_named for each in found.predictors)):
        return (
            "Declare a formula with this term in the codebook's analyses=. It can name the "
            "codebook's scales and, with lag(), the wave before."
        )
    outcome = Factor(str(comparison.scale))
    factors = [Factor(str(name)) for name in comparison.predictor_names]
    if found.kind == "curve":
        formula = f"{outcome} ~ {factors[0]} + I({factors[0]}**2)"
    else:
        formula = f"{outcome} ~ {factors[0]} * {factors[1]}"
    if any(_rules_out(other, parse_formula(formula)) for other in declared):
        return (
            "A declared analysis relates these already. If the term differs between waves or "
            "groups, multiply it by those there. Report the complete cases' result too."
        )
    return (
        f"Add {formula!r} to the codebook's analyses=. If your own analysis has this term "
        "with another outcome, declare that instead."
    )


def _rules_out(declared: Formula, new: Formula) -> bool:
    """Say whether a formula has the new one's terms already, or would form a cycle with it."""
    if declared.outcome == new.outcome:
        return set(map(frozenset, new.terms)) <= set(map(frozenset, declared.terms))
    outcomes = {factor.name for factor in (declared.outcome, declared.event) if factor}
    return new.outcome.name in declared.names and not outcomes.isdisjoint(new.names)
