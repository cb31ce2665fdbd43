"""The order of answers, from their English wording or from the numbers that they begin with."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

_LEADING_NUMBER = re.compile(r"[(\[]?([-+]?\d+)(?![\d/]|[.,:]\d)")
_TRAILING_NUMBER = re.compile(r" ?[(\[]([-+]?\d+)[)\]]$")
_FIRST_PERSON = re.compile(r"^i(?: am|.m)? (.+?)(?: (?:about|with) (?:it|this|that))?$")
_PURPOSE = re.compile(r" to \w+$")
_NEUTRAL = re.compile(r"neutral|neither\b.*|undecided|uncertain|unsure|not sure|no opinion|average")
# How far each word takes an adjective such as "agree" or "likely" from the middle.
_DEGREES = {
    **dict.fromkeys(["not at all", "not"], -2.0),
    **dict.fromkeys(["not very", "not so", "not too", "not really"], -1.0),
    **dict.fromkeys(["very slightly or not at all", "very little"], -0.5),
    **dict.fromkeys(["slightly", "a little", "a little bit", "a bit", "mildly", "little"], 1.0),
    **dict.fromkeys(["somewhat", "partly", "partially", "tend to", "rather", "some"], 2.0),
    "moderately": 3.0,
    "fairly": 3.5,
    "quite": 4.0,
    "quite a bit": 4.0,
    "mostly": 4.5,
    "": 5.0,
    **dict.fromkeys(["very", "a lot", "much", "highly"], 6.0),
    **dict.fromkeys(["strongly", "very much", "a great deal", "definitely"], 7.0),
    **dict.fromkeys(["extremely", "completely", "totally", "very strongly", "entirely"], 8.0),
}
_DEGREE = "|".join(sorted(filter(None, _DEGREES), key=len, reverse=True))
_GRADED = re.compile(rf"(?:({_DEGREE})\b ?)?(.*?)(?: ({_DEGREE}|at all))?")
_DURATION = re.compile(r"\d+(?: ?(?:-|to) ?\d+)? ?(sec|min|hour|day|week|month|year)")
_OPPOSITES = {"bad": "good", "poor": "good", "difficult": "easy", "hard": "easy", "false": "true"}
_OPPOSITES |= {"oppose": "support", "negative": "positive", "worse": "better", "low": "high"}
# Each lists a wording from low to high, with | between answers that take the same place.
_WORDINGS = [
    "never|none of the time|not at all, almost never|hardly ever|very rarely, "
    "rarely|seldom|a little of the time|several days, occasionally|once in a while, "
    "sometimes|some of the time, about half the time|more than half the days, fairly often, "
    "often|frequently|a good bit of the time, usually|most of the time|nearly every day, "
    "very often|very frequently, almost always, always|all of the time|all the time",
    "terrible|very poor|very bad, poor|bad, below average, "
    "fair|average|acceptable|ok|okay|neutral, above average, good, very good, excellent, "
    "outstanding",
    "none|not at all, very mild|minimal, mild|slight, moderate, severe, very severe|extreme",
    "very low, low, medium|moderate|average, high, very high",
    "definitely not, probably not, might or might not|possibly|maybe, probably|probably yes, "
    "definitely|definitely yes",
    "no|false, maybe|sometimes, yes|true",
]
_RANKS = [
    {answer: rank for rank, alike in enumerate(wording.split(", ")) for answer in alike.split("|")}
    for wording in _WORDINGS
]
_DAYS = {"day": 1, "dai": 1, "week": 7, "month": 30, "year": 365}
_TIMES = {"twice": 2, "once or twice": 1.5, "a few times": 3, "several times": 3.5}
_TIMES |= {"multiple times": 4, "many times": 6}
_PERIODS = {"other": 2, "two": 2, "couple of": 2, "few": 3}
_RATE = re.compile(
    rf"(less than |more than |almost )?(?:(?:(once|{'|'.join(_TIMES)}) (?:a|per|every)|every) )?"
    rf"(?:({'|'.join(_PERIODS)}) )?({'|'.join(_DAYS)})(?:ly|(?(3)s))?"
    r"(?: or (?:less|more|almost daily))?"
)


def in_order(answers: Sequence[Any]) -> list[Any] | None:
    """Return the answers from low to high, or None unless one wording ranks them all."""
    texts = [
        " ".join(str(each).casefold().replace("_", " ").split()).rstrip(".") for each in answers
    ]

    def ordered_by(ranks: Sequence[Any]) -> list[Any] | None:
        if None in ranks or not len(set(ranks)) == len(answers) > 1:
            return None
        return [answers[place] for place in sorted(range(len(ranks)), key=ranks.__getitem__)]

    leading, trailing = (
        ordered_by([(found := find(text)) and int(found[1]) for text in texts])
        for find in (_LEADING_NUMBER.match, _TRAILING_NUMBER.search)
    )
    if len({found[1] for text in texts if (found := _DURATION.match(text))}) > 1:
        leading = None  # 30 minutes is less than 1 hour.
    bare = _respelt([_FIRST_PERSON.sub(r"\1", _TRAILING_NUMBER.sub("", text)) for text in texts])
    if all(map(_PURPOSE.search, bare)):
        bare = [_PURPOSE.sub("", text) for text in bare]
    listed = ([positions.get(text) for text in bare] for positions in _RANKS)
    rankings: list[Sequence[Any]] = [*listed, list(map(_rate, bare)), _by_degree(bare)]
    worded = next(filter(None, map(ordered_by, rankings)), None)
    # Numbers after the words give the direction, unless they are only the tool's codes.
    if worded and trailing != worded[::-1]:
        return leading or worded
    return leading or trailing


def is_shifted(order: Sequence[Any]) -> bool:
    """Say whether labels carry other numbers than 1, 2, 3, or have their neutral off the middle."""
    texts = [str(each).casefold() for each in order]
    found = (_LEADING_NUMBER.match(text) or _TRAILING_NUMBER.search(text) for text in texts)
    if all(numbers := list(found)):
        return sorted(int(x[1]) for x in numbers if x) != list(range(1, len(texts) + 1))
    return any(_NEUTRAL.fullmatch(x) and 2 * n + 1 != len(texts) for n, x in enumerate(texts))


def _respelt(texts: list[str]) -> list[str]:
    """Correct a typo of one or two letters late in a word, as in "stronlgy" or "disgree"."""
    used = Counter(word for text in texts for word in text.split())
    known = [*" ".join(_DEGREES).split(), "disagree", *(word for word, _ in used.most_common())]

    def is_typo(word: str, right: str) -> bool:
        alike = len(word) == len(right) > 6 and word[:3] == right[:3]
        lacks_one = len(right) > 7 and word in (right[:x] + right[x + 1 :] for x in range(3, 7))
        return word == right or lacks_one or (alike and sum(map(str.__ne__, word, right)) <= 2)

    return [
        " ".join(next(x for x in known if is_typo(word, x)) for word in text.split())
        for text in texts
    ]


def _rate(text: str) -> float | None:
    """Return the times per day of an answer such as "twice a week"."""
    if not (found := _RATE.fullmatch(text)) or text in _DAYS or text.startswith(tuple(_PERIODS)):
        return 0.0 if text == "never" else None
    nudge = {"less than ": 0.9, "almost ": 0.95, "more than ": 1.1}.get(found[1], 1)
    return nudge * _TIMES.get(found[2], 1) / (_PERIODS.get(found[3], 1) * _DAYS[found[4]])


def _by_degree(texts: list[str]) -> list[float | None]:
    """Rank degrees of one adjective and of its opposite."""
    parsed = {text: _GRADED.fullmatch(text) for text in texts if not _NEUTRAL.fullmatch(text)}
    adjectives = {found[2] for found in parsed.values() if found} - {""}
    negative = {
        each
        for each in adjectives
        if {_OPPOSITES.get(each), re.sub("^(dis|un|in|im)", "", each)} - {each} & adjectives
    }
    if len(adjectives - negative) > 1 or len(negative) > 1 or len(parsed) < 2:
        return [None]
    # "Very dissatisfied" is the low end, even where no label says "satisfied".
    negative |= {each for each in adjectives if each.startswith(("disagree", "dissatis"))}
    ranks = {
        text: _DEGREES[found[1] or found[3] or ""] * (-1 if found[2] in negative else 1)
        for text, found in parsed.items()
        if found and (found[1] or found[3] != "at all")
    }
    return [ranks.get(text) if text in parsed else 0.0 for text in texts]
