"""Find the imputer that ``--method`` names."""

from pkgutil import resolve_name

from sklearn_itemimpute._utils import suggestion
from sklearn_itemimpute.engine import known_methods
from sklearn_itemimpute.imputers import BaseItemImputer


def find_method(name: str) -> type[BaseItemImputer]:
    """Look a method up by its short name, its class's name, or ``module:Class``."""
    if ":" in name:
        return _import_method(name)
    for key, cls in known_methods(old_names=True).items():
        if _squeeze(name) in (_squeeze(key), _squeeze(cls.__name__)):
            return cls
    raise ValueError(f"There is no method {name!r}. {suggestion(name, known_methods())}")


def _squeeze(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold())).removesuffix("imputer")


def _import_method(path: str) -> type[BaseItemImputer]:
    try:
        found = resolve_name(path)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"Cannot import the method {path!r}: {error}. Check the name, and that its module is "
            "installed or on PYTHONPATH."
        ) from error
    if not (isinstance(found, type) and issubclass(found, BaseItemImputer)):
        raise TypeError(f"{path!r} is not a method. Name a subclass of BaseItemImputer.")
    return found
