"""The rows of the model's check, and its warning: what misfits, what that harms, what to do."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import listing
from sklearn_itemimpute.codebook import Factor, Formula, parse_formula
from sklearn_itemimpute.multiple._discrepancies import UNMODELLED, Discrepancy
from sklearn_itemimpute.multiple._hiding import Overimputed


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


def worst_first(comparisons: Sequence[Comparison]) -> list[Comparison]:
    """Sort them: first the flagged ones, and then by how far they differ."""
    return sorted(comparisons, key=lambda row: (not row.is_flagged, -row.discrepancy.size))


def advise(
    comparisons: Sequence[Comparison], declared: Sequence[Formula], *, is_joint: bool
) -> str:
    """Return the warning: how the worst scale misfits, what that harms, and what to do."""
    flagged = [row for row in worst_first(comparisons) if row.is_flagged]
    if not flagged:
        return ""
    scale = flagged[0].scale
    worst, *milder = (row for row in flagged if row.scale == scale)
    misfit, harmed = _describe(worst)
    sentences = [
        f"The imputation model does not suit {scale!r}. When real scores were hidden and imputed, "
        f"{misfit}. That biases {harmed}."
    ]
    if not is_joint:
        sentences.append("Use JointItemImputer.")
    if is_joint or worst.discrepancy.kind in UNMODELLED:
        sentences.append(_remedy(worst, declared))
    # Distinct groups of people bend a relation too, and the remedy for that would not cure them.
    shape = next((row for row in milder if row.discrepancy.kind == "shape"), None)
    if is_joint and shape is not None:
        misfit, harmed = _describe(shape)
        sentences.append(f"Also, {misfit}. That biases {harmed}. {_remedy(shape, declared)}")
    if others := dict.fromkeys(row.scale for row in flagged if row.scale != scale):
        sentences.append(f"The model also fits {listing(others, 5)} poorly.")
    return " ".join([*sentences, "The imputations' model_check has the figures."])


def _describe(comparison: Comparison) -> tuple[str, str]:
    """Return what does not fit, and which analyses that harms."""
    discrepancy = comparison.discrepancy
    observed = discrepancy.observed
    imputed = discrepancy.imputed
    names = " and ".join(map(repr, comparison.predictor_names))
    if discrepancy.kind == "mean":
        misfit = f"their mean was off by {imputed - observed:+.2f} standard deviations"
        return misfit, "its mean, and differences between groups that lack it unequally"
    if discrepancy.kind == "spread":
        ratio = np.sqrt(imputed / max(observed, 1e-12))
        misfit = f"they had {ratio:.0%} of their standard deviation"
        return misfit, "its correlations, effect sizes and standard errors"
    if discrepancy.kind == "shape":
        misfit = "their distribution had another shape, as when people fall into distinct groups"
        return misfit, "proportions beyond a cutoff, quantiles and latent classes, but hardly means"
    if discrepancy.kind == "line":
        misfit = f"their relation with {names} went from {observed:.2f} to {imputed:.2f}"
        return misfit, "correlations and regressions that have both"
    if discrepancy.kind == "curve":
        return (
            f"they lost their curve in {names}",
            "any regression that has both, even a linear one",
        )
    return f"they lost the interaction of {names}", "moderation analyses of these three"


def _remedy(comparison: Comparison, declared: Sequence[Formula]) -> str:
    discrepancy = comparison.discrepancy
    if discrepancy.kind == "shape":
        return (
            "If a column holds those groups, add it to the codebook's by=. For a cutoff, add an "
            "item that says who is beyond it, blank where the score is, and analyse that item."
        )
    if discrepancy.kind not in UNMODELLED:
        return (
            "Check scales= and reverse= in the codebook, and report the complete cases' result too."
        )
    by = next((predictor.by for predictor in discrepancy.predictors if predictor.by), None)
    if discrepancy.kind == "product" and by:
        columns = by[0] if len(by) == 1 else list(by)
        return f"Give its groups their own models, with by={columns!r} in the codebook."
    if not (
        comparison.scores.score.is_named and all(one.is_named for one in discrepancy.predictors)
    ):
        return (
            "Declare a formula with this term in the codebook's analyses=. It can name the "
            "codebook's scales and, with lag(), the wave before."
        )
    outcome = Factor(str(comparison.scale))
    factors = [Factor(str(name)) for name in comparison.predictor_names]
    if discrepancy.kind == "curve":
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
