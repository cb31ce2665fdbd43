"""The groups and waves that a report splits by, and the waves' order."""

from sklearn_itemimpute._utils import Table
from sklearn_itemimpute.codebook import Codebook, resolve_layout
from sklearn_itemimpute.design import declared_order, read_design
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.table import Design, Keys, column_names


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
