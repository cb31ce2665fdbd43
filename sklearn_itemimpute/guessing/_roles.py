"""Rules that give every remaining column its role."""

from collections import Counter

from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS
from sklearn_itemimpute.guessing._column import Column, in_file_order
from sklearn_itemimpute.guessing._draft import Draft, filter_questions
from sklearn_itemimpute.guessing._findings import Kind
from sklearn_itemimpute.guessing._not_answers import MAX_LABELS
from sklearn_itemimpute.guessing._wordings import in_order

_UNORDERED_WORDS = {"race", "ethnicity", "ethnic", "region", "country", "state", "religion"}
_UNORDERED_WORDS |= {"marital", "occupation", "orientation", "gender", "group", "arm", "condition"}
_PROCEDURE_WORDS = {"consent", "check", "trial", "order", "arm", "condition", "treatment"}


def coded_labels(draft: Draft) -> None:
    """Mark numeric columns as nominal, where their value labels or their names say so."""
    coded = [column for column in draft.unscaled if _numbers_are_categories(column)]
    too_many = [column for column in coded if len(column.answers) > MAX_LABELS]
    draft.leave_alone(too_many, "codes of many categories")
    nominal = [column for column in coded if len(column.answers) <= MAX_LABELS]
    draft.nominal.extend(column.name for column in nominal)

    # Columns that share their labels may be Likert items in a wording that is not known here.
    labels_of = {column: frozenset(column.value_labels.items()) for column in nominal}
    n_columns_with = Counter(labels for labels in labels_of.values() if labels)
    sharing = [column for column in nominal if n_columns_with[labels_of[column]] >= FEWEST_ITEMS]
    others = [column for column in nominal if column not in sharing]
    advice = "If they are Likert items, take them out of nominal and list them in scales."
    draft.decide(sharing, Kind.NOMINAL, "numbers whose labels have no known order", advice)
    draft.decide(others, Kind.NOMINAL, "numbers that stand for categories")


def _numbers_are_categories(column: Column) -> bool:
    """Judge by the value labels if most answers have one in words, and otherwise by the name."""
    if not column.is_whole or len(column.answers) <= 2:
        return False
    labels_or_none = [column.value_labels.get(answer) for answer in column.answers]
    labels = [label for label in labels_or_none if label]
    n_worded = sum(not label.isdecimal() for label in labels)
    if n_worded > max(len(column.answers) * 2 / 3, 2):
        return column.measure != "ordinal" and in_order(labels) is None
    return bool(column.words & _UNORDERED_WORDS)


def procedure(draft: Draft) -> None:
    """Leave alone incomplete consent, check and condition columns, which must not be imputed."""
    named = [column for column in draft.unscaled if column.words & _PROCEDURE_WORDS]
    incomplete = [column for column in named if column.missing.any()]
    draft.leave_alone(incomplete, "named like the study's procedure")


def items_and_covariates(draft: Draft, method: MethodInfo) -> None:
    """Make items of the scales and the incomplete columns, and covariates of the rest."""
    other_items = _incomplete_columns(draft)
    reason = "they have missing values"
    if draft.scales:
        kind = Kind.OTHER_ITEMS
        other_items = [column for column in other_items if _can_impute(method, column, draft)]
    else:
        kind = Kind.ITEMS_WITHOUT_SCALES
        if not other_items:
            reason = "nothing else is"
            other_items = draft.unscaled
            # As an item, a complete column would count as an answer from people who gave none.
            if "min_answered" in draft.fields:
                other_items = [column for column in other_items if not column.answered.all()]
    draft.decide(other_items, kind, reason, known=draft.is_defined)
    items = in_file_order(draft.in_scales + other_items)
    draft.fields["items"] = [column.name for column in items]

    covariates = [column for column in draft.unscaled if column not in other_items]
    if method.covariates == "any":
        reason = "they can inform the items"
        draft.decide(covariates, Kind.COVARIATES, reason, known=draft.is_defined)
        draft.fields["covariates"] = [column.name for column in covariates]
    else:
        draft.leave_alone(covariates, "this method cannot use them", known=True)


def _incomplete_columns(draft: Draft) -> list[Column]:
    """Return the columns outside the scales that have missing values.

    With a definition, a filter question that has a skip rule of its own counts too: as an item, it
    passes its skips on.
    """
    skipped_filters = set()
    if draft.is_defined:
        rules = draft.entries("applies_if")
        skipped_filters = filter_questions(rules).intersection(rules)
    return [
        column
        for column in draft.unscaled
        if column.missing.any() or column.name in skipped_filters
    ]


def _can_impute(method: MethodInfo, column: Column, draft: Draft) -> bool:
    """Say whether the method can impute a column beside the scales."""
    if method.within_scales:
        return False
    if method.unordered_labels:
        return True
    return not column.is_unordered_text and column.name not in draft.nominal
