"""Find the imputer that ``--method`` names."""

from pkgutil import resolve_name

from sklearn_itemimpute._utils import suggestion
from sklearn_itemimpute.engine import known_methods
from sklearn_itemimpute.imputers import BaseItemImputer


def find_method(name: str) -> type[BaseItemImputer]:
    """Look a method up by its short name, its class's name, or ``module:Class``."""
    if ":" in name:
        return _import_method(name)
    for short_name, method in known_methods(old_names=True).items():
        if _normalised(name) in (_normalised(short_name), _normalised(method.__name__)):
            return method
    raise ValueError(f"There is no method {name!r}. {suggestion(name, known_methods())}")


def _normalised(name: str) -> str:
    """Return a name without its case, its punctuation and a final "imputer"."""
    characters = [character for character in name.casefold() if character.isalnum()]
    return "".join(characters).removesuffix("imputer")


def _import_method(path: str) -> type[BaseItemImputer]:
    try:
        method = resolve_name(path)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"Cannot import the method {path!r}: {error}. Check the name, and that its module is "
            "installed or on PYTHONPATH."
        ) from error
    if not (isinstance(method, type) and issubclass(method, BaseItemImputer)):
        raise TypeError(f"{path!r} is not a method. Name a subclass of BaseItemImputer.")
    return method
