"""The description of a questionnaire."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypeAlias

from sklearn_itemimpute.codebook._conditions import alternatives_of
from sklearn_itemimpute.codebook._fields import DESIGN_FIELDS, normalise
from sklearn_itemimpute.codebook._toml import read_toml, write_toml

Columns: TypeAlias = Sequence[Hashable]
Values: TypeAlias = Sequence[Any] | Mapping[Any, Sequence[Any]]

_PER_COLUMN_FIELDS = ("categories", "missing", "not_applicable")


@dataclass(frozen=True, kw_only=True, repr=False)
class Codebook:
    """A frozen description of a questionnaire, shared by imputers, scoring, pooling and files.

    Columns are given by name or by position; a name wins where an integer could be both.
    Where no column has that very name, ``"mood*"`` is a pattern, ``"q1..q9"`` a range in the
    table's order, and a scale's name stands for its items. Every field is optional. Only items and
    ``derived`` columns are ever filled.

    Parameters
    ----------
    items : list of columns, default=None
        The columns to fill. By default the items of ``scales``, or without scales every
        column that has no other role.
    scales : dict of {name: list of columns}, default=None
        The two-way family and response functions work within each scale. The other models use
        all items together. Scales may overlap.
    reverse : list of columns or "auto", default=None
        Reverse-scored items. They are reversed internally, and the output keeps your coding.
        ``"auto"`` reverses the items that correlate negatively with most of their scale.
    categories : list, or dict of {column or scale: list}, default=None
        The possible answers in order. By default every integer from an item's lowest to its
        highest answer, or an ordered categorical's own order.
    nominal : list of columns, default=None
        Items or covariates without an order. Text and unordered categoricals without
        ``categories`` are always nominal.
    continuous : list of columns, default=None
        Items whose draws are neither rounded nor clipped. Columns with fractional values
        are always continuous.
    missing : list, or dict of {column: list}, default=None
        Codes that mean "no answer", such as 99. NaN, None, ``pd.NA``, null and blank text
        always do. A code is no answer even if ``categories`` lists it.
    not_applicable : list, or dict of {column: list}, default=None
        Codes of cells skipped by design. They are not answers, are not filled, and come back
        as they went in.
    covariates : list of columns, default=None
        Columns that inform the imputation and come back unchanged. They may have missing values.
    by : column or list of columns, default=None
        Each of its groups, such as a trial's arms, gets its own model. A group that ``fit`` did
        not see gets the whole sample's. Like the next five, it must have no missing values.
    person, wave : column, default=None
        Together they describe a long table of repeated measures. A person's other waves inform each
        missing answer, and a column that never varies within a person gets one value per person.
    cluster : column, default=None
        The classes, clinics or sampling units in which people are nested. A column that never
        varies within a cluster gets one value per cluster.
    weight, stratum : column, default=None
        The sampling weights and strata.
    applies_if : dict of {item: {filter question: list of answers}}, default=None
        Skip rules. The item stays blank unless each of its filter questions, observed or imputed,
        has one of these answers. In place of the answers, give tests such as ``{"min": 18}``:
        ``in``, ``not``, ``min``, ``max``, ``above``, ``below``, ``ticked``, ``not_ticked`` and
        ``blank``. A list of rules gives alternatives. ``"answered"`` leaves every blank blank.
    bounds : dict of {column: [low, high]}, default=None
        Draws stay within them. ``None`` or infinity leaves an end open.
    derived : dict of {column: {"sum" or "mean": scale}}, default=None
        Totals. They are never predictors, and their missing values are computed from the completed
        items.
    min_answered : int or float, default=None
        A count of items or, if a float, a proportion of those that apply. People with fewer
        answers, over all their waves, are neither used nor filled.
    analyses : list of formulas, default=None
        The regressions that you will fit, such as ``"mood ~ stress * support"``. The joint and the
        normal imputer then draw values that keep their products, curves, random slopes and hazard
        ratios. A name is a scale's mean score or a column; one without a role becomes a covariate.

    See Also
    --------
    guess_codebook : Drafts a codebook from the data.

    Examples
    --------
    >>> from sklearn_itemimpute import Codebook
    >>> Codebook(scales={"calm": ["q1", "q2", "q3"]}, reverse=["q2"], missing=[99])
    Codebook(scales={'calm': ['q1', 'q2', 'q3']}, reverse=['q2'], missing=[99])
    """

    items: Columns | None = None
    scales: Mapping[Any, Columns] | None = None
    reverse: Columns | Literal["auto"] | None = None
    categories: Values | None = None
    nominal: Columns | None = None
    continuous: Columns | None = None
    missing: Values | None = None
    not_applicable: Values | None = None
    covariates: Columns | None = None
    by: Hashable | Columns | None = None
    person: Hashable | None = None
    wave: Hashable | None = None
    cluster: Hashable | None = None
    weight: Hashable | None = None
    stratum: Hashable | None = None
    applies_if: Mapping[Any, Any] | None = None
    bounds: Mapping[Any, Sequence[float | None]] | None = None
    derived: Mapping[Any, Mapping[str, Any]] | None = None
    min_answered: int | float | None = None
    analyses: Sequence[str] | None = None

    def __post_init__(self) -> None:
        # Copies, so that a later change to the caller's lists does not reach a fitted imputer.
        for name, value in given_fields(self).items():
            object.__setattr__(self, name, normalise(name, value))
        if (self.person is None) != (self.wave is None):
            raise ValueError(
                "person= and wave= describe a long table together, so give both. For rows that "
                "share a person but have no waves, use cluster=."
            )

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in given_fields(self).items())
        return f"Codebook({arguments})"

    def __hash__(self) -> int:
        return hash((tuple(self.items or ()), frozenset(self.scales or ())))

    @classmethod
    def from_toml(cls, path: str | PathLike[str]) -> "Codebook":
        """Read a codebook from a TOML file whose keys are the fields above.

        Parameters
        ----------
        path : path

        Returns
        -------
        Codebook

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "codebook.toml")
        ...     _ = path.write_text('scales.calm = ["q1", "q2"]')
        ...     Codebook.from_toml(path)
        Codebook(scales={'calm': ['q1', 'q2']})
        """
        return cls(**read_toml(Path(path), [field.name for field in fields(cls)]))

    def to_toml(self, path: str | PathLike[str]) -> None:
        """Write the codebook to a TOML file. This needs the ``io`` extra.

        Parameters
        ----------
        path : path

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "codebook.toml")
        ...     Codebook(missing=[99]).to_toml(path)
        ...     print(path.read_text())
        format_version = 4
        missing = [99]
        """
        write_codebook(self, path, [])


def write_codebook(codebook: Codebook, path: str | PathLike[str], comments: Sequence[str]) -> None:
    """Write a codebook, and then some lines of comment."""
    write_toml(given_fields(codebook), Path(path), comments)


def check_codebook(codebook: object) -> Codebook:
    """Return the codebook, or the empty one for None."""
    if codebook is None:
        return Codebook()
    if not isinstance(codebook, Codebook):
        raise TypeError(
            f"codebook must be a Codebook or None; got {type(codebook).__name__}. "
            "Build one with Codebook(scales=..., reverse=...)."
        )
    return codebook


def map_columns(codebook: Codebook, convert: Callable[[str, Any], Any]) -> Codebook:
    """Return the codebook with ``convert(field, column)`` in place of each column that it names."""
    given = given_fields(codebook)
    for field, value in given.items():
        convert_column = partial(convert, field)
        if field == "scales":
            given[field] = {name: list(map(convert_column, items)) for name, items in value.items()}
        elif field == "applies_if":
            given[field] = {
                convert_column(item): map_filters(rule, convert_column)
                for item, rule in value.items()
            }
        elif field in DESIGN_FIELDS and not isinstance(value, list):
            given[field] = convert_column(value)
        elif isinstance(value, Mapping):
            given[field] = {convert_column(column): entry for column, entry in value.items()}
        elif field not in (*_PER_COLUMN_FIELDS, "analyses") and isinstance(value, list):
            given[field] = [convert_column(column) for column in value]
    return Codebook(**given)


def map_filters(rule: Any, convert: Callable[[Any], Any]) -> Any:
    """Return a skip rule with ``convert(question)`` in place of each filter question."""
    alternatives = [
        {convert(question): condition for question, condition in alternative.items()}
        for alternative in alternatives_of(rule)
    ]
    if not alternatives:
        return rule
    return alternatives[0] if isinstance(rule, Mapping) else alternatives


def given_fields(codebook: Codebook) -> dict[str, Any]:
    """Return the fields that are not None, by name."""
    values = {field.name: getattr(codebook, field.name) for field in fields(codebook)}
    return {name: value for name, value in values.items() if value is not None}
