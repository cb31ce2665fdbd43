"""The three steps, which are the same for our methods and for another library's imputer.

::

    prepared = prepare(method, table, codebook)  # All that no seed affects.
    fits = prepared.draw(seeds)                  # One fit per seed.
    cells = fits[0].encode(table).impute(fits)   # Each fit's values for the missing cells.

The classes here say what a step gives. Their defaults suit an imputer of which nothing more is
known. ``_fit.py`` and ``_prepare.py`` have those of our methods.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from sklearn_itemimpute._utils import FloatArray, RandomState, Table
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine._method import Diagnostics
from sklearn_itemimpute.table import Cells, FixedColumns


@dataclass(frozen=True, eq=False)
class EncodedTable(ABC):
    """A table, read once for all the fits of one ``Prepared``."""

    table: Table

    @abstractmethod
    def impute(self, fits: Sequence["Fit"]) -> list[list[Cells]]:
        """Return, for each fit, the answers for the missing values, in the user's coding."""

    @property
    def checksum(self) -> int | None:
        """A quick hash of the answers, if those are known."""
        return None

    def for_prediction(self) -> "EncodedTable":
        """Return it so that a row gets the values that it would get alone, if that can be done."""
        return self

    def table_to_fill(self) -> Table:
        """Return the table that the imputed cells are written into."""
        return self.table

    def indicators(self) -> dict[str, FloatArray]:
        """Return the columns to append, which say what was missing."""
        return {}

    def with_rules(self, cells: list[Cells]) -> list[Cells]:
        """Return values that no one fit has made, with the skip rules and the totals applied."""
        return cells

    def pin_codebook(self, codebook: Codebook) -> Codebook:
        """Return a codebook that gives these rows the keying and the ranges of the fitted ones."""
        return codebook


@dataclass(frozen=True, kw_only=True, eq=False)
class FitSummary:
    """What a fit says of itself.

    Attributes
    ----------
    name : str
        The estimator's, for messages.
    diagnostics : dict
        By the name of a group. A study without groups has one, whose name is empty.
    draws : bool
        Whether its values are known to be random.
    is_frozen : bool
        Whether the imputer, or a step of it, was fitted beforehand and ignores ``fit``.
    has_occasions : bool
        Whether it took a long table's rows as occasions.
    kept_analyses : list of str
        The formulas that its draws are resampled for.
    collapsed : float
        The proportion of the incomplete people for whom that left hardly any choice.
    """

    name: str
    diagnostics: Mapping[str, Diagnostics]
    draws: bool = False
    is_frozen: bool = False
    has_occasions: bool = False
    kept_analyses: Sequence[str] = ()
    collapsed: float = 0.0


class Fit(ABC):
    """All that one imputation has learnt. It never changes."""

    @abstractmethod
    def encode(self, table: Table) -> EncodedTable:
        """Read a table with the columns that were fitted."""

    @abstractmethod
    def summary(self) -> FitSummary:
        """Return what it says of itself."""

    def indicator_names(self, columns: Sequence[Hashable]) -> list[str]:
        """Return the names of the columns that it appends, given those of the table."""
        return []

    def fix_columns(self, table: Table) -> FixedColumns | None:
        """Return what makes later rows look like this table, if its items are known."""
        return None

    @property
    def passed_through(self) -> dict[Hashable, str]:
        """The columns that it could not use, each with the reason."""
        return {}

    @property
    def optional_column(self) -> Hashable | None:
        """The name of a column that new rows may lack."""
        return None


class Prepared(ABC):
    """All the work on a table that no seed affects. It never changes."""

    @abstractmethod
    def draw(self, random_states: Sequence[RandomState]) -> Sequence[Fit]:
        """Return a fit per seed. Each depends on its own seed alone."""

    @abstractmethod
    def encode_training(self, table: Table) -> EncodedTable:
        """Return the table that was prepared, as its fits read it."""
