"""Rules that read the wording of the answers."""

import json
import re
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import is_number, listing
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._batteries import find_batteries
from sklearn_itemimpute.guessing._column import Column, count_answers, in_file_order
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import KIND_OF_CODES, Kind
from sklearn_itemimpute.guessing._not_answers import MAX_LABELS
from sklearn_itemimpute.guessing._wordings import in_order, is_shifted

_NO_ANSWER = re.compile(
    r"(i )?(do(es)?n.?t|do(es)? not) know.*|dk|dk/\w+|refus(ed?|al)|"
    r"no (answer|response)|not answered|"
    r"missing|(i )?(prefers?|would rather) not( to)?( say| answer| respond| disclose)?|declined?|"
    r"can.?t (say|choose)|not ascertained|[-?]+|"
    # German, French, Spanish, Portuguese, Italian, Dutch, and the Scandinavian languages.
    r"(ich )?wei(ß|ss) (es )?nicht.*|keine (angabe|antwort)|(je )?ne sai[st] pas.*|nsp|"
    r"sans réponse|no (lo )?(se|s(é|abe)\b.*)|no (contesta|responde)|ns/nc|não (sei|sabe)\b.*|"
    r"non (lo )?s[oa]|non risponde|(ik )?weet (het |ik )?niet.*|geen antwoord|"
    r"ve[td] (ej|inte|ikke)",
    re.IGNORECASE,
)
_NOT_APPLICABLE = re.compile(
    r"(not |in)applicable.*|does(n.?t| not) apply.*|n/a|n/?a ?[-:(,].*|nap|iap|"
    r"not asked.*|not in universe|"
    r"(valid|legitimate) skip|nicht zutreffend|non (applicable|concerné)|no (se )?aplica(ble)?|"
    r"não se aplica|niet van toepassing",
    re.IGNORECASE,
)
_LEADING_CODE = re.compile(r"^\W*-?\d+\W+")  # As in "-9. Refused".
_TRAILING_CODE = re.compile(r"(?<=\w)\.?( ?\(-?\d+\))?$")  # As in "Refused. (-9)".
_NOT_APPLICABLE_OR = re.compile(r"^(n/?a|not applicable) ?(/|or) ?", re.IGNORECASE)
_ANSWERS_PER_LABEL = 10


def worded_codes(draft: Draft) -> None:
    """Find codes such as "Refused" and "Not applicable", as text or as value labels."""
    n_columns_with_na = sum("NA" in column.answers for column in draft.open)
    # These cells were read as blanks, because the file declares their codes to be missing.
    blanked = draft.attrs.get("blanked", {})
    for column in draft.open:
        blanked_cells = blanked.get(column.name)
        blanked_codes = set() if blanked_cells is None else set(blanked_cells.tolist())
        occurring = blanked_codes.union(column.answers)
        wording_of = _wordings_of_values(column)
        codes: dict[str, list[Any]] = {"missing": [], "not_applicable": []}
        for value, wording in wording_of.items():
            if value in occurring:
                field = field_of_code(wording)
                if field:
                    codes[field].append(value)
        if "NA" in wording_of and n_columns_with_na > 1:
            codes["missing"].append("NA")

        if blanked_codes.intersection(codes["not_applicable"]):
            is_skip = blanked_cells.isin(codes["not_applicable"])
            column.skipped |= draft.index.isin(blanked_cells.index[is_skip])
            reason = "the file declares that code missing"
            advice = "Read the file again, with this codebook."
            draft.decide([column], Kind.READ_AS_MISSING, reason, advice)
        for field, values in codes.items():
            if values:
                draft.add_codes(field, column, values)
                listed = listing(sorted(values, key=str))
                draft.decide([column], KIND_OF_CODES[field], "by its wording", codes=listed)


def _wordings_of_values(column: Column) -> dict[Any, str]:
    """Return the words for each value that is a text or has a label."""
    texts = [answer for answer in column.answers if isinstance(answer, str)]
    if len(texts) > 2 and all(re.fullmatch("[A-Z]{2,3}", text) for text in texts):
        texts = []  # DK among countries is Denmark.
    wording_of = {text: text for text in texts}
    for value, label in column.value_labels.items():
        wording_of[value] = _LEADING_CODE.sub("", label)
    return wording_of


def field_of_code(text: str) -> str | None:
    """Return "missing" or "not_applicable" for a label that says so."""
    text = _TRAILING_CODE.sub("", text.strip())
    # In "NA/Don't know", a missing answer cannot be told from a skip by design.
    if _NO_ANSWER.fullmatch(_NOT_APPLICABLE_OR.sub("", text)):
        return "missing"
    if _NOT_APPLICABLE.fullmatch(text):
        return "not_applicable"
    return None


def ordered_labels(draft: Draft) -> None:
    """Order the labels of a known wording, over all the columns that share it."""
    labelled = [
        column
        for column in draft.open
        if column.is_unordered_text and len(column.answers) <= MAX_LABELS
    ]
    for labels, columns in _sharing_labels(labelled).items():
        order = in_order(list(labels))
        if order:
            _order_together(draft, columns, order)
        else:
            # One odd label must not cost the other columns their order.
            _order_separately(draft, columns)
            _flag_odd_labels(draft, columns)


def _order_together(draft: Draft, columns: list[Column], order: list[str]) -> None:
    for battery in find_batteries(columns).values():
        coarser = _coarser_format(battery, order)
        if coarser:
            _set_order(draft, battery, coarser)
    others = [column for column in columns if not column.order]
    _set_order(draft, others, order)


def _order_separately(draft: Draft, columns: list[Column]) -> None:
    for labels, members in _sharing_labels(columns, exactly=True).items():
        shared_order = in_order(list(labels))
        if shared_order:
            _set_order(draft, members, shared_order)
            continue
        for column in members:
            order = in_order(column.answers)
            if order:
                _set_order(draft, [column], order)


def _flag_odd_labels(draft: Draft, columns: list[Column]) -> None:
    """Name the labels that kept some of the columns from being ordered like the others."""
    ordered: set[str] = set()
    for column in columns:
        ordered.update(str(label) for label in column.order or ())
    if len(ordered) <= 2:
        return
    for column in columns:
        odd = [label for label in column.answers if str(label) not in ordered]
        if odd:
            reason = f"unlike others with its wording, it holds {listing(odd, 3)}"
            advice = "Correct that, or list it in missing."
            draft.decide([column], Kind.NOT_ORDERED, reason, advice)


def _coarser_format(battery: list[Column], order: list[str]) -> list[str]:
    """Return the labels that a battery uses, if it omits the same steps on both sides."""
    unused = _unused(order, battery)
    is_used = [label not in unused for label in order]
    used_steps = np.flatnonzero(is_used)
    has_gaps = np.any(np.diff(used_steps) > 1)
    is_symmetric = is_used == is_used[::-1]
    has_enough_answers = count_answers(battery) >= _ANSWERS_PER_LABEL * len(order)
    if has_gaps and is_symmetric and has_enough_answers:
        return [order[step] for step in used_steps]
    return []


def _unused(order: list[Any], columns: list[Column]) -> list[Any]:
    """Return the labels that none of the columns has."""
    used: set[str] = set()
    for column in columns:
        used.update(str(answer) for answer in column.answers)
    return [label for label in order if str(label) not in used]


def shifted_scores(draft: Draft) -> None:
    """Flag a scale whose labels, scored from 1, may not get the questionnaire's numbers."""
    for items in draft.scales.values():
        order = items[0].order
        if not order or items[0].is_numeric:
            continue
        unused = _unused(order, items)
        if unused:
            reason = f"though none of them has {listing(unused, 4)}"
            advice = "Take any label that they did not offer out of their categories."
            draft.decide(items, Kind.SCORED_FROM_ONE, reason, advice, highest=len(order))
        if is_shifted(order):
            reason = (
                "though the labels show other numbers, or the lowest or highest was never chosen"
            )
            advice = "Their mean is on that range. Add any label that nobody chose to categories."
            draft.decide(items, Kind.SCORED_FROM_ONE, reason, advice, highest=len(order))


def unknown_wordings(draft: Draft) -> None:
    """Say how to order labels that several columns share."""
    unordered = [column for column in draft.open if column.is_unordered_text]
    for labels, columns in _sharing_labels(unordered).items():
        if len(columns) > 2 and len(labels) > 2:
            name = json.dumps(str(columns[0].name), ensure_ascii=False)
            listed = json.dumps(sorted(labels), ensure_ascii=False)
            advice = (
                "If it has one, sort these from low to high, and add for each: "
                f"categories.{name} = {listed}"
            )
            draft.decide(columns, Kind.NOMINAL, "a wording whose order is unknown", advice)


def kept_na(draft: Draft) -> None:
    """Flag the text NA wherever it is still an answer."""
    columns = [column for column in draft.open if "NA" in column.answers]
    reason = "it may be a real answer, such as the country code of Namibia"
    advice = "If it means no answer, list it in missing."
    draft.decide(columns, Kind.KEPT_AS_ANSWER, reason, advice, answer="NA")


def _sharing_labels(
    columns: list[Column], *, exactly: bool = False
) -> dict[frozenset[str], list[Column]]:
    """Group the columns that share most of their labels or, ``exactly``, use no others."""
    groups: dict[frozenset[str], list[Column]] = {}
    most_labels_first = sorted(columns, key=lambda column: len(column.answers), reverse=True)
    for column in most_labels_first:
        used = frozenset(map(str, column.answers))  # 2 may be text in one column alone.
        n_needed = len(used) if exactly else len(used) // 2 + 1
        matching = (labels for labels in groups if len(labels & used) >= n_needed)
        group_labels = next(matching, used)
        # The column joins that group, whose labels may grow by it.
        members = groups.pop(group_labels, [])
        members.append(column)
        groups.setdefault(used | group_labels, []).extend(members)
    return {labels: in_file_order(members) for labels, members in groups.items()}


def _set_order(draft: Draft, columns: list[Column], order: list[Any]) -> None:
    # "about 12" beside 18 and "30+" is a typed number, not a scale with labelled ends.
    numbers: set[str] = set()
    for column in columns:
        numbers.update(str(answer) for answer in column.answers if is_number(answer))
    n_worded = len(order) - len(numbers)
    if numbers and (n_worded > 3 or len(order) > MAX_LIKERT_CATEGORIES):
        return
    for column in columns:
        spelling = {str(answer): answer for answer in column.answers}
        column.order = [spelling.get(str(label), label) for label in order]
        draft.set_entry("categories", column, column.order)
    if len(order) > 2:
        draft.decide(columns, Kind.ORDERED, "by their wording", labels=listing(order, 7))
