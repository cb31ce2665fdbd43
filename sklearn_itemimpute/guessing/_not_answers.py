"""Rules for the columns that hold no answers: IDs, dates, bookkeeping and free text."""

import re
from collections import Counter

import numpy as np

from sklearn_itemimpute._utils import is_number
from sklearn_itemimpute.codebook import MAX_LIKERT_CATEGORIES
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS, find_batteries
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import Kind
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
_USUAL_ID = re.compile(r"(sub|subj|pat|case|user|resp|person|record)_?id")
_ID_WORDS = {"pid", "respondent", "participant", "subject", "case", "row", "rownames", "seqn"}
_CLERICAL_WORDS = {"date", "timestamp", "duration", "latitude", "longitude", "zip", "postcode"}
_CLERICAL_WORDS |= {"time"}
_TEXT_WORDS = {"comment", "comments", "remark", "remarks", "note", "notes", "feedback"}
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d"
    r"|\d{1,2}[ -][^\W\d]{3,9}[ -]\d{2,4}$|[^\W\d]{3,9} \d{1,2}, \d{4}"
)
MAX_LABELS = 20
_RECURRING = 10


def is_named_like_an_id(column: Column) -> bool:
    """Say whether the name is that of an ID."""
    words = column.words
    if words & {"id", *_ID_WORDS} and not words & {"gender", "age"}:
        return True
    name = str(column.name).lower()
    if _USUAL_ID.fullmatch(name):
        return True
    return bool(_ENDS_IN_ID.fullmatch(name)) and len(column.answers) > MAX_LIKERT_CATEGORIES


def _offered_choices(draft: Draft) -> set[Column]:
    """Return the columns of a few labels, most of which several other columns have too."""
    labels_of = {}
    n_uses: Counter[str] = Counter()
    for column in draft.open:
        if 1 < len(column.answers) <= MAX_LIKERT_CATEGORIES and not column.is_numeric:
            labels_of[column] = [str(answer) for answer in column.answers]
            n_uses.update(labels_of[column])
    shared = {label for label, count in n_uses.items() if count >= FEWEST_ITEMS}
    return {
        column
        for column, labels in labels_of.items()
        if len(shared.intersection(labels)) > len(labels) / 2
    }


def bookkeeping(draft: Draft) -> None:
    """Leave alone what a survey tool adds to the answers."""
    usual = [column for column in draft.open if _is_usual_in_exports(column)]
    certain = [
        column
        for column in draft.open
        if _ONLY_IN_EXPORTS.search(str(column.name)) or _TIMER.search(column.label)
    ]
    is_trial_run = np.zeros(draft.n_rows, dtype=bool)
    for column in usual:
        is_trial_run |= column.rows_with(_TRIAL_RUNS)
    if is_trial_run.any():
        advice = "Delete them from the file, or they count as respondents."
        draft.decide_on_rows(int(is_trial_run.sum()), Kind.ROWS_KEPT, "previews or spam", advice)
    added = usual + certain if len(usual) > 1 else certain
    draft.leave_alone(added, "the survey tool's bookkeeping")


def _is_usual_in_exports(column: Column) -> bool:
    for text in (column.name, column.label):
        letters = re.sub("[^a-z]", "", str(text).lower())
        if _USUAL_IN_EXPORTS.fullmatch(letters):
            return True
    return False


def dates(draft: Draft) -> None:
    """Leave alone dates and times."""
    stored_as_numbers = draft.attrs.get("date_formats", {})
    columns = []
    for column in draft.open:
        is_named_so = column.words & _CLERICAL_WORDS and len(column.answers) > MAX_LABELS
        if _holds_dates(column) or column.name in stored_as_numbers or is_named_so:
            columns.append(column)
    draft.leave_alone(columns, "dates, times or places")


def _holds_dates(column: Column) -> bool:
    """Say whether at least half of the first 50 distinct answers are dates or times."""
    sample = column.answers[:50]
    n_dates = sum(map(_is_date, sample))
    return n_dates > 0 and n_dates >= len(sample) / 2


def _is_date(value: object) -> bool:
    if hasattr(value, "isoformat") or hasattr(value, "total_seconds"):
        return True
    return isinstance(value, str) and bool(_DATE.match(value))


def identifiers(draft: Draft) -> None:
    """Leave alone what is named like an ID, or is a whole number that never repeats."""
    choices = _offered_choices(draft)

    def is_id(column: Column) -> bool:
        n_distinct = len(column.answers)
        n_answered = column.answered.sum()
        all_differ = n_distinct == n_answered and n_answered > max(draft.n_rows / 2, 9)
        if is_named_like_an_id(column):
            return "id" in column.words or all_differ or n_distinct > MAX_LIKERT_CATEGORIES
        if "code" in column.words and column not in choices:
            return not column.answered.all() or n_distinct > MAX_LABELS
        return all_differ and (column.is_whole or isinstance(column.answers[0], str))

    draft.leave_alone(filter(is_id, draft.open), "IDs, or different in every row")


def one_value(draft: Draft) -> None:
    """Leave alone empty and constant columns, and tick boxes, where a blank means no."""
    empty = [column for column in draft.unscaled if not column.answers]
    draft.leave_alone(empty, "empty", known=True)
    single_valued = [column for column in draft.unscaled if len(column.answers) == 1]
    constant = [column for column in single_valued if column.answered.all()]
    draft.leave_alone(constant, "constant", known=True)
    with_blanks = [column for column in single_valued if not column.answered.all()]
    if draft.is_defined:
        draft.leave_alone(with_blanks, "everyone who answered gave one answer", known=True)
    else:
        draft.leave_alone(with_blanks, "tick boxes: one value or blank")
        draft.tick_boxes += with_blanks


def split_tick_boxes(draft: Draft) -> None:
    """Leave alone the columns into which REDCap and LimeSurvey split a "tick all that apply"."""
    # In LimeSurvey, a column Q1[other] shows that Q1[a], Q1[b] and so on may be tick boxes.
    prefixes = []
    for name in draft.names:
        stem, other, _ = str(name).partition("[other]")
        if other:
            prefixes.append(f"{stem}[")
    boxes = []
    for column in draft.open:
        is_redcap_box = "___" in str(column.name)
        has_prefix = str(column.name).startswith(tuple(prefixes))
        if is_redcap_box or (has_prefix and len(column.answers) <= 2):
            boxes.append(column)
    draft.leave_alone(boxes, "tick boxes")
    draft.tick_boxes += boxes


def rankings(draft: Draft) -> None:
    """Leave alone a battery in which nobody gives the same number twice."""
    whole = [column for column in draft.open if column.is_whole]
    for battery in find_batteries(whole).values():
        ranks = np.sort(scores_of(battery), axis=1)  # The blanks come last.
        has_two_ranks = ~np.isnan(ranks[:, 1])  # People may rank only their first few.
        ranks = ranks[has_two_ranks]
        if len(ranks) < _RECURRING:
            continue
        has_no_ties = np.all(np.diff(ranks) != 0, axis=1)
        if has_no_ties.mean() > 0.9 and np.nanmax(ranks) <= len(battery):
            draft.leave_alone(battery, "a ranking, whose ranks cannot be imputed one by one")


def free_text(draft: Draft) -> None:
    """Leave alone text that does not recur, and numbers that people typed in words."""
    unordered = [column for column in draft.open if column.is_unordered_text]
    mixed = [column for column in unordered if any(map(is_number, column.answers))]
    for column in mixed:
        example = next(answer for answer in column.answers if not is_number(answer))
        draft.leave_alone(
            [column],
            f"numbers mixed with text such as {str(example)[:40]!r}",
            "To use it, make those cells numbers, or list them in missing.",
        )

    choices = _offered_choices(draft)
    texts = [column for column in unordered if column not in mixed]
    free = [column for column in texts if _is_free_text(column, choices)]
    draft.leave_alone(free, "free text")

    infinite = [column for column in draft.open if {np.inf, -np.inf} & set(column.answers)]
    draft.leave_alone(infinite, "they hold infinity", "To use them, replace it.")


def _is_free_text(column: Column, choices: set[Column]) -> bool:
    if not all(isinstance(answer, str) for answer in column.answers):
        return True
    n_distinct = len(column.answers)
    n_answered = column.answered.sum()
    # Most people leave a comment box empty, and the rest write different things.
    is_mostly_blank = n_answered < len(column.codes) / 2
    most_distinct = n_answered / 4 if is_mostly_blank else 0.8 * n_answered
    most_distinct = min(most_distinct, MAX_LABELS)
    if n_distinct > max(most_distinct, 1) and column not in choices:
        return True
    if column.words & _TEXT_WORDS:
        return True
    # The name of an event or a form recurs; a person's does not.
    recurs = n_answered > _RECURRING * n_distinct
    return "name" in column.words and not recurs
