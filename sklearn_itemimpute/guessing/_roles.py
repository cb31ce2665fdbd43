"""Rules that give every remaining column its role."""

from collections import Counter

from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft, filter_questions
from sklearn_itemimpute.guessing._not_answers import MAX_LABELS
from sklearn_itemimpute.guessing._wordings import in_order

_UNORDERED_WORDS = {"race", "ethnicity", "ethnic", "region", "country", "state", "religion"}
_UNORDERED_WORDS |= {"marital", "occupation", "orientation", "gender", "group", "arm", "condition"}
_PROCEDURE_WORDS = {"consent", "check", "trial", "order", "arm", "condition", "treatment"}


def coded_labels(draft: Draft) -> None:
    """Mark numeric columns as nominal, where their value labels or their names say so."""

    def is_nominal(column: Column) -> bool:
        labels = list(filter(None, map(column.value_labels.get, column.answers)))
        if sum(not each.isdecimal() for each in labels) > max(len(column.answers) * 2 / 3, 2):
            return column.measure != "ordinal" and in_order(labels) is None
        return bool(column.words & _UNORDERED_WORDS)

    coded = [x for x in draft.unscaled if x.is_whole and len(x.answers) > 2 and is_nominal(x)]
    draft.leave_alone([x for x in coded if len(x.answers) > MAX_LABELS], "codes of many categories")
    nominal = [column for column in coded if len(column.answers) <= MAX_LABELS]
    draft.nominal.extend(column.name for column in nominal)
    shared = Counter(frozenset(x.value_labels.items()) for x in nominal if x.value_labels)
    alike = [x for x in nominal if shared[frozenset(x.value_labels.items())] >= FEWEST_ITEMS]
    advice = "If they are Likert items, take them out of nominal and list them in scales."
    draft.decide(alike, "Nominal", "numbers whose labels have no known order", advice)
    draft.decide(
        [x for x in nominal if x not in alike], "Nominal", "numbers that stand for categories"
    )


def procedure(draft: Draft) -> None:
    """Leave alone incomplete consent, check and condition columns, which must not be imputed."""
    named = [x for x in draft.unscaled if x.words & _PROCEDURE_WORDS and x.missing.any()]
    draft.leave_alone(named, "named like the study's procedure")


def items_and_covariates(draft: Draft, method: MethodInfo) -> None:
    """Make items of the scales and the incomplete columns, and covariates of the rest."""
    others = [column for column in draft.unscaled if column.missing.any()]
    if draft.is_defined:  # As items, the filter questions pass their own skips on.
        rules = draft.fields.get("applies_if", {})
        filters = filter_questions(rules)
        others = [x for x in draft.unscaled if x in others or x.name in filters & rules.keys()]
    reason = "they have missing values" if others else "nothing else is"
    if not (others or draft.scales):
        # As an item, a complete column would count as an answer from people who gave none.
        stay_blank = "min_answered" in draft.fields
        others = [x for x in draft.unscaled if not (stay_blank and x.answered.all())]
    # Drop the columns that the method cannot impute, unless there are no others.
    if draft.scales and method.within_scales:
        others = []
    elif draft.scales and not method.unordered_labels:
        others = [x for x in others if (x.is_numeric or x.order) and x.name not in draft.nominal]
    items = sorted([*draft.in_scales, *others], key=lambda column: column.position)
    covariates = [column for column in draft.unscaled if column not in others]
    draft.decide(
        others,
        "Other items" if draft.scales else "Items, in no scale",
        reason,
        known=draft.is_defined,
    )
    if method.covariates == "any":
        draft.decide(covariates, "Covariates", "they can inform the items", known=draft.is_defined)
        draft.fields["covariates"] = [column.name for column in covariates]
    else:
        draft.leave_alone(covariates, "this method cannot use them", known=True)
    draft.fields["items"] = [column.name for column in items]
