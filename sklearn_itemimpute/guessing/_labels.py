"""Rules that read the wording of the answers."""

import json
import re
from itertools import compress
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import is_number, listing
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._batteries import find_batteries
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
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
_ANSWERS_PER_LABEL = 10


def worded_codes(draft: Draft) -> None:
    """Find codes such as "Refused" and "Not applicable", as text or as value labels."""
    n_with_na = sum("NA" in column.answers for column in draft.open)
    blanked = draft.attrs.get("blanked", {})
    for column in draft.open:
        texts = {each: each for each in column.answers if isinstance(each, str)}
        if len(texts) > 2 and all(re.fullmatch("[A-Z]{2,3}", x) for x in texts):
            texts = {}  # DK among countries is Denmark.
        texts |= {code: re.sub(r"^\W*-?\d+\W+", "", x) for code, x in column.value_labels.items()}
        gone = set(blanked[column.name].tolist()) if column.name in blanked else set()
        present = {*column.answers, *gone}
        found = {
            field: [
                code for code in texts if code in present and field_of_code(texts[code]) == field
            ]
            for field in ("missing", "not_applicable")
        }
        if "NA" in texts and n_with_na > 1:
            found["missing"].append("NA")
        if gone.intersection(found["not_applicable"]):
            cells = blanked[column.name]
            column.skipped |= draft.attrs["index"].isin(
                cells.index[cells.isin(found["not_applicable"])]
            )
            draft.decide(
                [column],
                "Their not-applicable cells were read as missing",
                "the file declares that code missing",
                "Read the file again, with this codebook.",
            )
        for field, meaning in (("missing", "No answer"), ("not_applicable", "Not applicable")):
            if codes := found[field]:
                draft.add_codes(field, column, codes)
                draft.decide(
                    [column], f"{meaning} is {listing(sorted(codes, key=str))}", "by its wording"
                )


def field_of_code(text: str) -> str | None:
    """Return "missing" or "not_applicable" for a label that says so."""
    text = re.sub(r"(?<=\w)\.?( ?\(-?\d+\))?$", "", text.strip())
    # In "NA/Don't know", a missing answer cannot be told from a skip by design.
    if _NO_ANSWER.fullmatch(re.sub(r"^(n/?a|not applicable) ?(/|or) ?", "", text, flags=re.I)):
        return "missing"
    return "not_applicable" if _NOT_APPLICABLE.fullmatch(text) else None


def ordered_labels(draft: Draft) -> None:
    """Order the labels of a known wording, over all the columns that share it."""
    labelled = [
        x for x in draft.open if not (x.is_numeric or x.order) and len(x.answers) <= MAX_LABELS
    ]
    for answers, columns in sharing_labels(labelled).items():
        if order := in_order(list(answers)):
            for battery in find_batteries(columns).values():
                if coarser := _coarser_format(battery, order):
                    _set_order(draft, battery, coarser)
            _set_order(draft, [x for x in columns if not x.order], order)
            continue
        # One odd label must not cost the other columns their order.
        for labels, members in sharing_labels(columns, exactly=True).items():
            if order := in_order(list(labels)):
                _set_order(draft, members, order)
                continue
            for column in members:
                if order := in_order(column.answers):
                    _set_order(draft, [column], order)
        known = {str(label) for column in columns for label in column.order or ()}
        for column in columns if len(known) > 2 else ():
            if odd := [label for label in column.answers if str(label) not in known]:
                reason = f"unlike others with its wording, it holds {listing(odd, 3)}"
                draft.decide(
                    [column], "Not ordered", reason, "Correct that, or list it in missing."
                )


def _coarser_format(battery: list[Column], order: list[Any]) -> list[Any]:
    """Return the labels that a battery uses, if it omits the same steps on both sides."""
    unused = _unused(order, battery)
    is_used = [label not in unused for label in order]
    places = np.flatnonzero(is_used)
    has_gaps = np.ptp(places) >= len(places)
    n_answers = sum(int(column.answered.sum()) for column in battery)
    is_coarser = (
        has_gaps and is_used == is_used[::-1] and n_answers >= _ANSWERS_PER_LABEL * len(order)
    )
    return list(compress(order, is_used)) if is_coarser else []


def _unused(order: list[Any], columns: list[Column]) -> list[Any]:
    """Return the labels that none of the columns has."""
    used = {str(each) for column in columns for each in column.answers}
    return [label for label in order if str(label) not in used]


def shifted_scores(draft: Draft) -> None:
    """Flag a scale whose labels, scored from 1, may not get the questionnaire's numbers."""
    for members in draft.scales.values():
        order = [] if members[0].is_numeric else members[0].order or []
        if unused := _unused(order, members):
            draft.decide(
                members,
                f"Scored 1 to {len(order)}",
                f"though none of them has {listing(unused, 4)}",
                "Take any label that they did not offer out of their categories.",
            )
        if is_shifted(order):
            draft.decide(
                members,
                f"Scored 1 to {len(order)}",
                "though the labels show other numbers, or the lowest or highest was never chosen",
                "Their mean is on that range. Add any label that nobody chose to categories.",
            )


def unknown_wordings(draft: Draft) -> None:
    """Say how to order labels that several columns share."""
    for answers, columns in sharing_labels(
        [x for x in draft.open if not (x.is_numeric or x.order)]
    ).items():
        if len(columns) > 2 and len(answers) > 2:
            name, listed = (
                json.dumps(x, ensure_ascii=False)
                for x in (str(columns[0].name), sorted(answers, key=str))
            )
            draft.decide(
                columns,
                "Nominal",
                "a wording whose order is unknown",
                f"If it has one, sort these from low to high, and add for each: "
                f"categories.{name} = {listed}",
            )


def kept_na(draft: Draft) -> None:
    """Flag the text NA wherever it is still an answer."""
    draft.decide(
        [column for column in draft.open if "NA" in column.answers],
        "'NA' is kept as an answer",
        "it may be a real answer, such as the country code of Namibia",
        "If it means no answer, list it in missing.",
    )


def sharing_labels(
    columns: list[Column], *, exactly: bool = False
) -> dict[frozenset[Any], list[Column]]:
    """Group the columns that share most of their labels or, ``exactly``, use no others."""
    groups: dict[frozenset[Any], list[Column]] = {}
    for column in sorted(columns, key=lambda column: -len(column.answers)):
        used = frozenset(map(str, column.answers))  # 2 may be text in one column alone.
        needed = len(used) if exactly else len(used) // 2 + 1
        alike = next((labels for labels in groups if len(labels & used) >= needed), used)
        members = [*groups.pop(alike, []), column]
        groups.setdefault(used | alike, []).extend(members)
    return {x: sorted(group, key=lambda column: column.position) for x, group in groups.items()}


def _set_order(draft: Draft, columns: list[Column], order: list[object]) -> None:
    # "about 12" beside 18 and "30+" is a typed number, not a scale with labelled ends.
    numbers = {str(each) for column in columns for each in column.answers if is_number(each)}
    if numbers and (len(order) - len(numbers) > 3 or len(order) > MAX_LIKERT_CATEGORIES):
        return
    for column in columns:
        spelling = {str(each): each for each in column.answers}
        column.order = [spelling.get(str(each), each) for each in order]
        draft.set("categories", column, column.order)
    if len(order) > 2:
        draft.decide(columns, f"Ordered as {listing(order, 7)}", "by their wording")
