"""Write imputations as a long file."""

import csv
import importlib
from os import PathLike
from pathlib import Path

from narwhals.dependencies import get_polars, is_polars_dataframe

from sklearn_itemimpute._utils import Table, atomic_path, check_destination, require
from sklearn_itemimpute.io._workbook import write_workbook
from sklearn_itemimpute.io._write_labelled import restore_user_missing, write_labelled
from sklearn_itemimpute.multiple import INDEX_COLUMNS, Imputations, Style
from sklearn_itemimpute.table import Column

_STYLE_OF_FORMAT: dict[str, Style] = {
    ".csv": "mice",
    ".tsv": "mice",
    ".xlsx": "mice",
    ".sav": "spss",
    ".dta": "stata",
}


def write_imputations(
    imputations: Imputations, path: str | PathLike[str], style: Style | None = None
) -> None:
    """Write the original and the m completed tables to one long file.

    The write is atomic: if it fails, an old file stays whole. The file that the table was read
    from is never overwritten. To get the imputations back, use
    ``Imputations.from_long(read_survey(path), codebook)``.

    Parameters
    ----------
    imputations : Imputations
        A named pandas index is written as a column.
    path : path
        Ending in .csv, .tsv, .xlsx, .sav or .dta. The last two keep variable and value labels.
    style : {"mice", "spss", "stata"}, default=None
        The index columns, as in :meth:`~sklearn_itemimpute.Imputations.to_long`. By default
        ``"spss"`` for .sav, ``"stata"`` for .dta, and otherwise ``"mice"``.

    See Also
    --------
    read_survey : Read the file again.
    sklearn_itemimpute.Imputations : Its ``to_long`` gives the same table in memory.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_itemimpute import MultipleImputer, TwoWayImputer, datasets, io
    >>> answers, book = datasets.make_questionnaire(100, random_state=0)
    >>> survey = datasets.ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(TwoWayImputer(book), n_imputations=5, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "imputed.csv")
    ...     io.write_imputations(imputer.fit_impute(survey), path)
    ...     len(io.read_survey(path))  # The original and 5 completed tables.
    600
    """
    if not isinstance(imputations, Imputations):
        raise TypeError(
            f"write_imputations takes Imputations; got {type(imputations).__name__}. "
            "Pass the result of MultipleImputer(...).fit_impute(table)."
        )
    path = Path(path)
    suffix = check_format(path)
    source = getattr(imputations.original, "attrs", {}).get("source")
    check_destination(path, source)
    style = style or _STYLE_OF_FORMAT[suffix]
    long = imputations.to_long(style)
    if suffix == ".sav" and not is_polars_dataframe(long):
        restore_user_missing(long, len(imputations) + 1)
    long = _as_pandas(long, len(INDEX_COLUMNS[style]))
    with atomic_path(path) as temporary:
        if suffix == ".xlsx":
            write_workbook(long, temporary)
        elif suffix in (".sav", ".dta"):
            write_labelled(long, temporary, suffix)
        else:
            _write_text(long, temporary, "\t" if suffix == ".tsv" else ",")


def check_format(path: Path) -> str:
    """Return the extension, if it is one that can be written."""
    if path.suffix.lower() not in _STYLE_OF_FORMAT:
        raise ValueError(
            f"Cannot write {path.name}. End the name in {', '.join(_STYLE_OF_FORMAT)}."
        )
    return path.suffix.lower()


def _as_pandas(long: Table, n_index_columns: int) -> Table:
    """Return a pandas frame of pandas' own dtypes, with a named index as columns."""
    pandas = require("pandas", "io")
    if is_polars_dataframe(long):
        # Column by column, since to_pandas would need pyarrow.
        return pandas.DataFrame({series.name: _from_polars(series) for series in long})
    for name, column in list(long.items()):
        if isinstance(column.dtype, pandas.ArrowDtype):
            long[name] = _without_arrow(column)
    index_names = [name for name in long.index.names if name is not None]
    for position, name in enumerate(index_names, start=n_index_columns):
        if name not in long.columns:
            long.insert(position, name, long.index.get_level_values(name))
    return long.reset_index(drop=True)


def _from_polars(series: Column) -> Column:
    pandas = require("pandas", "io")
    values = series.to_list()
    if isinstance(series.dtype, get_polars().Enum):
        dtype = pandas.CategoricalDtype(series.dtype.categories.to_list(), ordered=True)
        return pandas.Series(values, dtype=dtype)
    if series.dtype.is_integer():  # Floats would round those past 2**53.
        return pandas.Series(pandas.array(values))
    return pandas.Series(values)


def _without_arrow(column: Column) -> Column:
    """Return the values in one of pandas' own dtypes, which the writers know."""
    pandas = require("pandas", "io")
    if column.dtype.kind in "iub":  # Arrow's own conversion would turn these into floats.
        return pandas.array(column.to_numpy(object, na_value=None))
    return importlib.import_module("pyarrow").array(column).to_pandas().array


def _write_text(long: Table, path: Path, separator: str) -> None:
    n_tables = long[".imp"].nunique() if ".imp" in long else 1
    for name, column in list(long.items()):
        if _holds_whole_floats(column):
            long[name] = column.astype("Int64")
        elif ".imp" in long and column.dtype.kind not in "iufM":
            # R's read.csv reads an empty cell of a text column as an answer, and NA as missing.
            is_empty = column.isna().to_numpy().reshape(n_tables, -1)
            is_imputed = is_empty[0] & ~is_empty[1:]
            if is_imputed.any() and not column.isin(["NA"]).any():
                long[name] = column.astype(object).mask(column.isna(), "NA")
    # The writer quotes a line feed, but not a carriage return.
    has_returns = any(_holds_carriage_return(column) for _, column in long.items())
    quoting = csv.QUOTE_NONNUMERIC if has_returns else csv.QUOTE_MINIMAL
    long.to_csv(
        path, sep=separator, index=False, encoding="utf-8", lineterminator="\n", quoting=quoting
    )


def _holds_whole_floats(column: Column) -> bool:
    if column.dtype.kind != "f":
        return False
    return (column.dropna() % 1 == 0).all() and column.abs().max() < 2**53


def _holds_carriage_return(column: Column) -> bool:
    return column.dtype.kind == "O" and any("\r" in str(cell) for cell in column.unique())
