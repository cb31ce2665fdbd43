"""The groups and waves that a report splits by, and the waves' order."""

import re
from dataclasses import replace
from typing import Any

from sklearn_itemimpute._utils import Table
from sklearn_itemimpute.codebook import Codebook, resolve_layout
from sklearn_itemimpute.design import Design, declared_order
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.table import Keys, column_names

_STAGES = ["baseline", "pre", "pretest", "mid", "post", "posttest", "followup"]


def read_design(table: Table, book: Codebook) -> Design:
    """Return each row's group, person and wave."""
    roles = resolve_layout(book, column_names(table)).design
    return Design.read(table, {x: roles[x] for x in ("by", "person", "wave") if x in roles})


def has_order(imputations: Imputations, wave: Keys) -> bool:
    """Say whether the waves are numbers or dates, or words in a declared order."""
    words = {label for (label,) in wave.present if isinstance(label, str)}
    return words <= set(declared_order(imputations.original, wave.names[0], imputations.codebook))


def with_waves_in_order(imputations: Imputations) -> Imputations:
    """Order the waves by their wording, since alphabetical order puts post before pre."""
    table, book = imputations.original, imputations.codebook
    wave, names = read_design(table, book).wave, column_names(table)
    if not wave or has_order(imputations, wave):
        return imputations
    if not (order := _by_wording([label for (label,) in wave.present])):
        return imputations
    given = {
        x.name: x.categories for x in resolve_layout(book, names).described.values() if x.categories
    }
    return imputations.with_codebook(replace(book, categories=given | {wave.names[0]: order}))


def _by_wording(labels: list[Any]) -> list[Any] | None:
    stages = {label: re.sub("[^a-z0-9]", "", str(label).casefold()) for label in labels}
    if set(stages.values()) <= set(_STAGES):
        return sorted(labels, key=lambda label: _STAGES.index(stages[label]))
    # One number, or a date that begins with its year.
    forms = {re.sub(r"\d{4}(-\d\d)+|\d+", "#", str(label)) for label in labels}
    if len(forms) == 1 and forms.pop().count("#") == 1:
        return sorted(labels, key=lambda label: list(map(int, re.findall(r"\d+", str(label)))))
    return None
