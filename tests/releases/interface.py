"""Describe the public interface, so that a release can be recorded and later ones held to it.

To record a release: ``python -m tests.releases.interface > tests/releases/VERSION/interface.json``.
"""

import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path
from pkgutil import resolve_name

PACKAGE = "sklearn_itemimpute"
API_PAGE = Path(__file__).parents[2] / "docs" / "api.md"
# Of these classes, only what their pages list is public.
PARTLY_PUBLIC = {
    "Bins": "of codes choose",
    "ScoreMatrix": "at_missing with_covariates scores missing covariate_scores items covariates "
    "scales clusters missing_rows",
    "Variable": "nearest_answer nearest_level clip name kind levels has_mean is_reversed is_routed "
    "bounds low high",
}
HOOKS = {"_check_parameters", "_fit_shared", "_fit", "_before_impute", "_impute"}


def parameters(function):
    """Return each parameter's name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def describe(thing):
    if inspect.ismodule(thing):
        return {}
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)}
    members = {
        name
        for cls in thing.__mro__
        if cls.__module__.startswith(PACKAGE)
        for name in [*vars(cls), *inspect.get_annotations(cls)]
        if not name.startswith("_") and not name.endswith("_request")
    }
    if thing.__name__ in PARTLY_PUBLIC:
        members = set(PARTLY_PUBLIC[thing.__name__].split())
    elif thing.__name__ == "BaseItemImputer":
        members |= HOOKS
    methods = {name for name in members if inspect.isroutine(getattr(thing, name, None))}
    description = {
        "methods": {name: parameters(getattr(thing, name)) for name in sorted(methods)},
        "attributes": sorted(members - methods),
    }
    is_built_by_users = dataclasses.is_dataclass(thing) or hasattr(thing, "get_params")
    if is_built_by_users and thing.__name__ not in PARTLY_PUBLIC:
        description["parameters"] = parameters(thing)
    return description


def flags(parser):
    """Return each option's default and choices."""
    return {
        flag: [repr(action.default), sorted(action.choices or ())]
        for action in parser._actions
        for flag in action.option_strings
    }


def public_names():
    """Return the full names that the manual's API page lists, and the package's own."""
    names = [f"{PACKAGE}.{name}" for name in importlib.import_module(PACKAGE).__all__]
    for block in API_PAGE.read_text().split(".. currentmodule:: ")[1:]:
        module = block.split()[0]
        names += [f"{module}.{name}" for name in re.findall(r"(?m)^   (\w+)$", block)]
    return sorted({*names, f"{PACKAGE}.cli.main"} - {f"{PACKAGE}.__version__"})


def main():
    from sklearn_itemimpute.cli._arguments import build_parser

    entries = {name: describe(resolve_name(name)) for name in public_names()}
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(each)}" for key, each in entries.items())
    print(f'{{"flags": {json.dumps(flags(build_parser()))},\n"names": {{\n{lines}\n}}}}')


if __name__ == "__main__":
    main()
