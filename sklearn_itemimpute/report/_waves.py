"""The groups and waves that a report splits by, and the waves' order."""

import re
from dataclasses import replace
from typing import Any

from sklearn_itemimpute._utils import Table
from sklearn_itemimpute.codebook import Codebook, resolve_layout
from sklearn_itemimpute.design import declared_order, read_design
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.table import Design, Keys, column_names

_STAGES = ["baseline", "pre", "pretest", "mid", "post", "posttest", "followup"]
# A date must begin with its year, so that its numbers sort it.
_NUMBER_OR_DATE = re.compile(r"\d{4}(-\d\d)+|\d+")


def read_groups_and_waves(table: Table, book: Codebook) -> Design:
    """Return each row's group, person and wave."""
    design = resolve_layout(book, column_names(table)).design
    roles = ["by", "person", "wave"]
    return read_design(table, {role: design[role] for role in roles if role in design})


def has_order(imputations: Imputations, wave: Keys) -> bool:
    """Say whether the waves are numbers or dates, or words in a declared order."""
    words = {label for (label,) in wave.present if isinstance(label, str)}
    order = declared_order(imputations.original, wave.names[0], imputations.codebook)
    return words <= set(order)


def with_waves_in_order(imputations: Imputations) -> Imputations:
    """Order the waves by their wording, since alphabetical order puts post before pre."""
    table = imputations.original
    book = imputations.codebook
    wave = read_groups_and_waves(table, book).wave
    if not wave or has_order(imputations, wave):
        return imputations
    order = _by_wording([label for (label,) in wave.present])
    if not order:
        return imputations
    columns = resolve_layout(book, column_names(table)).described.values()
    categories = {column.name: column.categories for column in columns if column.categories}
    return imputations.with_codebook(replace(book, categories=categories | {wave.names[0]: order}))


def _by_wording(labels: list[Any]) -> list[Any] | None:
    """Sort labels that name a study's stages, or that differ only in one number or date."""
    stages = {label: re.sub("[^a-z0-9]", "", str(label).casefold()) for label in labels}
    if set(stages.values()) <= set(_STAGES):
        return sorted(labels, key=lambda label: _STAGES.index(stages[label]))
    templates = {_NUMBER_OR_DATE.sub("#", str(label)) for label in labels}
    if len(templates) == 1 and templates.pop().count("#") == 1:
        return sorted(labels, key=_numbers_in)
    return None


def _numbers_in(label: object) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", str(label))]
