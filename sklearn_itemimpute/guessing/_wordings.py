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
_GRADED = re.compile(
    rf"(?:(?P<before>{_DEGREE})\b ?)?(?P<adjective>.*?)(?: (?P<after>{_DEGREE}|at all))?"
)
_DURATION = re.compile(r"\d+(?: ?(?:-|to) ?\d+)? ?(sec|min|hour|day|week|month|year)")
_CLOCK_TIME = re.compile(r"\d ?([ap]\.?m\b|noon|midnight)")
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
_DAYS = {"day": 1, "dai": 1, "week": 7, "month": 30, "year": 365}
_TIMES = {"twice": 2, "once or twice": 1.5, "a few times": 3, "several times": 3.5}
_TIMES |= {"multiple times": 4, "many times": 6}
_PERIODS = {"other": 2, "two": 2, "couple of": 2, "few": 3}
_QUALIFIERS = {"less than ": 0.9, "almost ": 0.95, "more than ": 1.1}
_RATE = re.compile(
    rf"(?P<qualifier>{'|'.join(_QUALIFIERS)})?"
    rf"(?:(?:(?P<times>once|{'|'.join(_TIMES)}) (?:a|per|every)|every) )?"
    rf"(?:(?P<periods>{'|'.join(_PERIODS)}) )?"
    rf"(?P<unit>{'|'.join(_DAYS)})(?:ly|(?(periods)s))?"
    r"(?: or (?:less|more|almost daily))?"
)


def _ranks_in(wording: str) -> dict[str, int]:
    ranks = {}
    for rank, synonyms in enumerate(wording.split(", ")):
        for answer in synonyms.split("|"):
            ranks[answer] = rank
    return ranks


_RANKS = [_ranks_in(wording) for wording in _WORDINGS]


def in_order(answers: Sequence[Any]) -> list[Any] | None:
    """Return the answers from low to high, or None unless one wording ranks them all."""
    texts = [_normalised(answer) for answer in answers]
    leading_numbers = [_number_in(_LEADING_NUMBER.match(text)) for text in texts]
    trailing_numbers = [_number_in(_TRAILING_NUMBER.search(text)) for text in texts]
    by_leading_number = _sorted_by(leading_numbers, answers)
    by_trailing_number = _sorted_by(trailing_numbers, answers)
    # 30 minutes is less than 1 hour, and 1 am may come before or after 11 pm.
    if _mixes_units_of_time(texts) or any(map(_CLOCK_TIME.search, texts)):
        by_leading_number = None
    if by_leading_number:
        return by_leading_number
    by_wording = _sorted_by_wording(texts, answers)
    # Numbers after the words give the direction, unless they are only the tool's codes.
    if by_wording and by_trailing_number != by_wording[::-1]:
        return by_wording
    return by_trailing_number


def is_shifted(order: Sequence[Any]) -> bool:
    """Say whether labels carry other numbers than 1, 2, 3, or have their neutral off the middle."""
    texts = [str(label).casefold() for label in order]
    numbers = []
    for text in texts:
        number = _number_in(_LEADING_NUMBER.match(text) or _TRAILING_NUMBER.search(text))
        if number is not None:
            numbers.append(number)
    if len(numbers) == len(texts):
        return sorted(numbers) != list(range(1, len(texts) + 1))
    middle = (len(texts) - 1) / 2
    return any(_NEUTRAL.fullmatch(text) and index != middle for index, text in enumerate(texts))


def _normalised(answer: object) -> str:
    words = str(answer).casefold().replace("_", " ").split()
    return " ".join(words).rstrip(".")


def _number_in(match: re.Match[str] | None) -> int | None:
    return int(match[1]) if match else None


def _mixes_units_of_time(texts: list[str]) -> bool:
    durations = [_DURATION.match(text) for text in texts]
    units = {duration[1] for duration in durations if duration}
    return len(units) > 1


def _sorted_by(ranks: Sequence[float | None], answers: Sequence[Any]) -> list[Any] | None:
    """Sort two or more answers, or return None unless each has a rank of its own."""
    answer_with = {
        rank: answer for rank, answer in zip(ranks, answers, strict=True) if rank is not None
    }
    if len(answers) < 2 or len(answer_with) < len(answers):
        return None
    return [answer_with[rank] for rank in sorted(answer_with)]


def _sorted_by_wording(texts: list[str], answers: Sequence[Any]) -> list[Any] | None:
    """Try the listed wordings, then rates, and then the degrees of an adjective."""
    texts = [_TRAILING_NUMBER.sub("", text) for text in texts]
    texts = [_FIRST_PERSON.sub(r"\1", text) for text in texts]
    texts = _without_typos(texts)
    if all(_PURPOSE.search(text) for text in texts):
        texts = [_PURPOSE.sub("", text) for text in texts]
    rankings: list[Sequence[float | None]] = []
    for rank_of in _RANKS:
        rankings.append([rank_of.get(text) for text in texts])
    rankings.append([_rate(text) for text in texts])
    rankings.append(_ranks_by_degree(texts))
    for ranks in rankings:
        order = _sorted_by(ranks, answers)
        if order:
            return order
    return None


def _without_typos(texts: list[str]) -> list[str]:
    """Correct a typo of one or two letters late in a word, as in "stronlgy" or "disgree"."""
    n_uses = Counter(" ".join(texts).split())
    # A word becomes the first of these that it resembles, which may be itself.
    vocabulary = " ".join(_DEGREES).split()
    vocabulary.append("disagree")
    vocabulary += [word for word, _ in n_uses.most_common()]
    spelling = {}
    for word in n_uses:
        spelling[word] = next(right for right in vocabulary if _resembles(word, right))
    corrected = []
    for text in texts:
        corrected.append(" ".join(spelling[word] for word in text.split()))
    return corrected


def _resembles(word: str, right: str) -> bool:
    """Say whether a word is the right one, or a typo for it with the first three letters intact."""
    if word == right:
        return True
    if len(right) < 7 or word[:3] != right[:3]:
        return False
    if len(word) == len(right):
        n_wrong = sum(typed != meant for typed, meant in zip(word, right, strict=True))
        return n_wrong <= 2
    lacking_a_letter = [right[:index] + right[index + 1 :] for index in range(3, 7)]
    return len(right) > 7 and word in lacking_a_letter


def _rate(text: str) -> float | None:
    """Return the times per day of an answer such as "twice a week"."""
    if text == "never":
        return 0.0
    match = _RATE.fullmatch(text)
    is_duration = text in _DAYS or text.startswith(tuple(_PERIODS))  # "week", or "two weeks".
    if not match or is_duration:
        return None
    n_times = _QUALIFIERS.get(match["qualifier"], 1) * _TIMES.get(match["times"], 1)
    n_days = _PERIODS.get(match["periods"], 1) * _DAYS[match["unit"]]
    return n_times / n_days


def _ranks_by_degree(texts: list[str]) -> list[float | None]:
    """Rank degrees of one adjective and of its opposite. A neutral answer has the rank 0."""
    graded = {text: _GRADED.fullmatch(text) for text in texts if not _NEUTRAL.fullmatch(text)}
    adjectives = {match["adjective"] for match in graded.values() if match}
    adjectives.discard("")
    negative = {adjective for adjective in adjectives if _opposites_of(adjective) & adjectives}
    positive = adjectives - negative
    if len(positive) > 1 or len(negative) > 1 or len(graded) < 2:
        return [None] * len(texts)
    # "Very dissatisfied" is the low end, even where no label says "satisfied".
    negative |= {word for word in adjectives if word.startswith(("disagree", "dissatis"))}
    return [_degree(graded[text], negative) if text in graded else 0.0 for text in texts]


def _opposites_of(adjective: str) -> set[str]:
    """Return the positive adjectives of which this one could be the opposite."""
    opposites = {re.sub("^(dis|un|in|im)", "", adjective)}
    if adjective in _OPPOSITES:
        opposites.add(_OPPOSITES[adjective])
    return opposites - {adjective}


def _degree(match: re.Match[str] | None, negative: set[str]) -> float | None:
    """Return how far a graded adjective is from the middle, and in which direction."""
    if match is None:
        return None
    grade = match["before"] or match["after"] or ""
    if grade == "at all":  # Without "not", this is no degree.
        return None
    if match["adjective"] in negative:
        return -_DEGREES[grade]
    return _DEGREES[grade]
