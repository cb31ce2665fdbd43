"""Rules for the columns that hold no answers: IDs, dates, bookkeeping and free text."""

import re
from collections import Counter

import numpy as np

from sklearn_itemimpute._utils import is_number
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS, find_batteries
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._structure import scores_of

# Column names that survey tools add, without punctuation. A single match may be a real question.
_USUAL_IN_EXPORTS = re.compile(
    "startdate|enddate|status|ipaddress|ipaddr|progress|durationinseconds|finished|recordeddate|"
    "responseid|responseset|responsetype|recipient(lastname|firstname|email)|emailaddress|"
    "external(data)?reference|userlanguage|location(latitude|longitude|accuracy)|"
    "distributionchannel|qrecaptchascore|qtotalduration|lastpage|submitdate|startlanguage|seed|"
    "datestamp|interviewtime|refurl|token|collectorid|case|serial|ref|questnnr|mode|started|"
    "mailsent|lastdata|qviewer|maxpage|missing|missrel|timersi|degtime|degmiss|degrade|timesum"
)
_ONLY_IN_EXPORTS = re.compile(
    r"^redcap_(?!event_name)|^TIME\d{3}$|^groupTime|(_TEXT|\d_DO(_\w+)?|_(First|Last).Click|"
    r"_Page.Submit|_Click.Count|_complete|_timestamp|\dTime|elapse)$"
)
_TIMER = re.compile(r"Timing ?- ?(First Click|Last Click|Page Submit|Click Count)")
_TRIAL_RUNS = {"Survey Preview", "Survey Test", "Spam", "preview"}
_ENDS_IN_ID = re.compile(r"(?!.*(acid|covid|valid|lipid|kid|bid)$)\w{2,}[^aeiou]id")
_ID_WORDS = {"pid", "respondent", "participant", "subject", "case", "row", "rownames", "seqn"}
_CLERICAL_WORDS = {"date", "timestamp", "duration", "latitude", "longitude", "zip", "postcode"}
_TEXT_WORDS = {"comment", "comments", "remark", "remarks", "note", "notes", "feedback"}
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d"
    r"|\d{1,2}[ -][^\W\d]{3,9}[ -]\d{2,4}$|[^\W\d]{3,9} \d{1,2}, \d{4}"
)
MAX_LABELS = 20
_RECURRING = 10


def is_named_like_an_id(column: Column) -> bool:
    """Say whether the name is that of an ID."""
    name = str(column.name).lower()
    return bool(
        (column.words & {"id", *_ID_WORDS} and not column.words & {"gender", "age"})
        or re.fullmatch(r"(sub|subj|pat|case|user|resp|person|record)_?id", name)
        or (_ENDS_IN_ID.fullmatch(name) and len(column.answers) > MAX_LIKERT_CATEGORIES)
    )


def _offered_choices(draft: Draft) -> set[Column]:
    """Return the columns of a few labels, most of which several other columns have too."""
    few = [x for x in draft.open if 1 < len(x.answers) <= MAX_LIKERT_CATEGORIES]
    worded = [x for x in few if not x.is_numeric]
    uses = Counter(str(each) for column in worded for each in column.answers)
    shared = {label for label, count in uses.items() if count >= FEWEST_ITEMS}
    return {x for x in worded if 2 * len(shared.intersection(map(str, x.answers))) > len(x.answers)}


def bookkeeping(draft: Draft) -> None:
    """Leave alone what a survey tool adds to the answers."""
    usual = [
        column
        for column in draft.open
        if any(
            _USUAL_IN_EXPORTS.fullmatch(re.sub("[^a-z]", "", str(text).lower()))
            for text in (column.name, column.label)
        )
    ]
    certain = [
        column
        for column in draft.open
        if _ONLY_IN_EXPORTS.search(str(column.name)) or _TIMER.search(column.label)
    ]
    trials = [x.rows_with(_TRIAL_RUNS) for x in usual if _TRIAL_RUNS.intersection(x.answers)]
    if trials:
        advice = "Delete them from the file, or they count as respondents."
        draft.note(f"{np.any(trials, axis=0).sum()} row(s) are kept", "previews or spam", advice)
    draft.leave_alone(usual * (len(usual) > 1) + certain, "the survey tool's bookkeeping")


def dates(draft: Draft) -> None:
    """Leave alone dates and times."""

    def is_date(value: object) -> bool:
        is_typed = hasattr(value, "isoformat") or hasattr(value, "total_seconds")
        return is_typed or (isinstance(value, str) and bool(_DATE.match(value)))

    as_numbers = draft.attrs.get("date_formats", {})
    draft.leave_alone(
        [
            column
            for column in draft.open
            if 2 * sum(map(is_date, column.answers[:50])) >= max(len(column.answers[:50]), 1)
            or column.name in as_numbers
            or (column.words & {*_CLERICAL_WORDS, "time"} and len(column.answers) > MAX_LABELS)
        ],
        "dates, times or places",
    )


def identifiers(draft: Draft) -> None:
    """Leave alone what is named like an ID, or is a whole number that never repeats."""
    choices = _offered_choices(draft)

    def is_id(column: Column) -> bool:
        all_differ = len(column.answers) == column.answered.sum() > max(draft.n_rows / 2, 9)
        if is_named_like_an_id(column):
            return "id" in column.words or all_differ or len(column.answers) > MAX_LIKERT_CATEGORIES
        if "code" in column.words and column not in choices:
            return not column.answered.all() or len(column.answers) > MAX_LABELS
        return all_differ and (column.is_whole or isinstance(column.answers[0], str))

    draft.leave_alone(filter(is_id, draft.open), "IDs, or different in every row")


def one_value(draft: Draft) -> None:
    """Leave alone empty and constant columns, and tick boxes, where a blank means no."""
    draft.leave_alone([x for x in draft.unscaled if not x.answers], "empty", known=True)
    single = [x for x in draft.unscaled if len(x.answers) == 1]
    draft.leave_alone([x for x in single if x.answered.all()], "constant", known=True)
    reason = (
        "everyone who answered gave one answer"
        if draft.is_defined
        else "tick boxes: one value or blank"
    )
    draft.leave_alone([x for x in single if not x.answered.all()], reason, known=draft.is_defined)


def split_tick_boxes(draft: Draft) -> None:
    """Leave alone the columns into which REDCap and LimeSurvey split a "tick all that apply"."""
    others = (str(name).partition("[other]") for name in draft.attrs["names"])
    with_other = tuple(f"{stem}[" for stem, mark, _ in others if mark)
    draft.leave_alone(
        [
            column
            for column in draft.open
            if "___" in str(column.name)
            or (str(column.name).startswith(with_other) and len(column.answers) <= 2)
        ],
        "tick boxes",
    )


def rankings(draft: Draft) -> None:
    """Leave alone a battery in which nobody gives the same number twice."""
    for battery in find_batteries([x for x in draft.open if x.is_whole]).values():
        ranks = np.sort(scores_of(battery))
        ranks = ranks[~np.isnan(ranks[:, 1])]  # People may rank only their first few.
        if (
            len(ranks) >= _RECURRING
            and np.mean(np.all(np.diff(ranks) != 0, axis=1)) > 0.9
            and np.nanmax(ranks) <= len(battery)
        ):
            draft.leave_alone(battery, "a ranking, whose ranks cannot be imputed one by one")


def free_text(draft: Draft) -> None:
    """Leave alone text that does not recur, and numbers that people typed in words."""
    unordered = [column for column in draft.open if not (column.is_numeric or column.order)]
    typed = [column for column in unordered if any(map(is_number, column.answers))]
    for column in typed:
        example = next(each for each in column.answers if not is_number(each))
        draft.leave_alone(
            [column],
            f"numbers mixed with text such as {str(example)[:40]!r}",
            "To use it, make those cells numbers, or list them in missing.",
        )

    choices = _offered_choices(draft)

    def is_free(column: Column) -> bool:
        # Most people leave a comment box empty, and the rest write different things.
        n_answers = column.answered.sum()
        most = 0.8 * n_answers if n_answers >= draft.n_rows / 2 else n_answers / 4
        is_text = all(isinstance(each, str) for each in column.answers)
        too_many = len(column.answers) > max(min(MAX_LABELS, most), 1) and column not in choices
        # The name of an event or a form recurs; a person's does not.
        recurs = n_answers > _RECURRING * len(column.answers)
        is_named_so = column.words & _TEXT_WORDS or ("name" in column.words and not recurs)
        return bool(too_many or not is_text or is_named_so)

    draft.leave_alone([x for x in unordered if x not in typed and is_free(x)], "free text")
    infinite = [x for x in draft.open if {float("inf"), -float("inf")} & set(x.answers)]
    draft.leave_alone(infinite, "they hold infinity", "To use them, replace it.")
