"""The package's warning class, and the wording that errors and warnings share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

from joblib import Parallel

# The packages whose frames may lie between a warning and the user's line.
_LIBRARIES = ("sklearn_itemimpute", "sklearn", "joblib", "contextlib", "functools", "tqdm")
# Unlike the filters of the warnings module, these belong to one thread.
_captures: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("captures", default=())
# Python would show a warning once per line of code, but scikit-learn resets that for each fit.
_given_by_loop: WeakKeyDictionary[Parallel, set[str]] = WeakKeyDictionary()


class ItemImputeWarning(UserWarning):
    """A problem in the data that does not stop the work but may spoil the result.

    See Also
    --------
    Codebook : Most of these warnings name a field of it that solves the problem.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_itemimpute import ItemImputeWarning, RandomImputer
    >>> with warnings.catch_warnings(action="error", category=ItemImputeWarning):
    ...     RandomImputer().fit([[1], [2], [3], [99]])
    Traceback (most recent call last):
    sklearn_itemimpute...ItemImputeWarning: Some values lie far from the column's other answers...
    """


def warn(message: str, category: type[Warning] = ItemImputeWarning) -> None:
    """Warn, pointing at the user's line however deep the call is, and once for a search's fits."""
    for messages, quietly in reversed(_captures.get()):
        messages.append(message)
        if quietly:
            return
    frame = inspect.currentframe()
    level = 1
    loop = None
    while frame:
        package, _, _ = frame.f_globals.get("__name__", "").partition(".")
        if package not in _LIBRARIES:
            break
        if package == "joblib" and isinstance(frame.f_locals.get("self"), Parallel):
            loop = frame.f_locals["self"]
        frame = frame.f_back
        level += 1
    given = set() if loop is None else _given_by_loop.setdefault(loop, set())
    if message not in given:
        warnings.warn(message, category, stacklevel=level)
        given.add(message)


@contextmanager
def captured_warnings(*, quietly: bool = False) -> Iterator[list[str]]:
    """Collect the messages of :func:`warn`. If ``quietly``, they go nowhere else."""
    messages: list[str] = []
    token = _captures.set((*_captures.get(), (messages, quietly)))
    try:
        yield messages
    finally:
        _captures.reset(token)


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [_shorten(repr(name)) for name in names]
    more = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more


def _shorten(text: str, width: int = 80) -> str:
    """Cut the middle: the questions of a grid differ only at their ends."""
    if len(text) <= width:
        return text
    return f"{text[: width // 2 - 3]}...{text[-width // 2 :]}"


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known name, or lists the known ones."""
    by_text = {str(candidate).casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_text, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {by_text[nearest[0]]!r}?"
    return f"Choose from {listing(by_text.values())}."


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Raise unless the parameter is one of the given strings."""
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {listing(choices)}; got {value!r}.")
