"""How large a survey file may be."""

MAX_BYTES = 256 * 2**20
MAX_CELLS = 100_000_000

_REMEDY = "Split it, or load it yourself and pass the table to an imputer."


def check_bytes(size: int, what: str) -> None:
    """Refuse a file, or an unpacked workbook, past the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{what} {size / 2**20:,.0f} MiB, and the limit is {MAX_BYTES // 2**20} MiB. {_REMEDY}"
        )


def check_cells(count: int) -> None:
    """Refuse a table that is small on disk but huge in memory."""
    if count > MAX_CELLS:
        raise ValueError(f"The table has more than the limit of {MAX_CELLS:,} cells. {_REMEDY}")
