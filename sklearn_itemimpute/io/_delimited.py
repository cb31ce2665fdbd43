"""Read the rows of a CSV or TSV file, finding its encoding and separator."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path

from sklearn_itemimpute._utils import warn
from sklearn_itemimpute.io._grid import Row

# Decoding with "surrogateescape" turns a byte that is not UTF-8 into this code plus the byte.
_SURROGATE_OFFSET = 0xDC00
_STRAY = re.compile(r"[\udc80-\udcff]")
_SEPARATORS = ",;\t|"
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def read_delimited(
    path: Path, encoding: str | None, separator: str | None
) -> tuple[list[Row], str]:
    """Return the file's rows, and the separator that split them."""
    text = _decode(path.read_bytes(), encoding).lstrip("\ufeff").rstrip("\x1a")
    # The csv module refuses cells beyond a limit, which it keeps for the whole process.
    usual_limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))
    try:
        return _read_text(text, separator)
    finally:
        csv.field_size_limit(usual_limit)


def _read_text(text: str, separator: str | None) -> tuple[list[Row], str]:
    if "\0" in text:
        raise ValueError("The file is not text. Save it as CSV, or give it its true extension.")
    hint = re.match(r'"?sep=(.)"?[ \t]*(?=[\r\n])', text)
    if hint:
        text = text[hint.end() :]
    if separator in ("tab", r"\t"):
        separator = "\t"
    elif not separator:
        separator = hint[1] if hint else _find_separator(text)
    if len(separator) != 1:
        raise ValueError(f"separator= must be one character, or 'tab'; got {separator!r}.")
    try:
        return _split(text, separator), separator
    except ValueError:
        # Strict parsing catches a quote that never closes, but also one followed by padding.
        unpadded = re.sub(f'" +(?=[{re.escape(separator)}\r\n])', '"', text)
        return _split(unpadded, separator), separator


def _split(text: str, separator: str) -> list[Row]:
    # Where lines end in a line feed alone, a carriage return within quotes is text.
    ends_in_line_feed = re.match(r"[^\r\n]*\n", text)
    lines = io.StringIO(text, newline="" if ends_in_line_feed else None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    line = 1
    try:
        for cells in reader:
            rows.append(Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {line} cannot be read ({error}). Look there for a stray or unclosed quote."
        ) from error
    return rows


def _evident_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte order mark shows, or that the zero bytes of UTF-16 do."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:4000]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _decode(raw: bytes, encoding: str | None) -> str:
    known = encoding or _evident_encoding(raw)
    try:
        return raw.decode(known or "utf-8")
    except LookupError as error:
        raise ValueError(f"encoding={encoding!r} is unknown. Try 'utf-8' or 'cp1252'.") from error
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if known:
            raise ValueError(
                f"Line {line} is not valid {known}. Give the right encoding=."
            ) from error
        return _decode_code_page(raw, line)


def _decode_code_page(raw: bytes, line: int) -> str:
    """Read UTF-8 with a few stray bytes, or Windows-1252 if it looks Western; otherwise ask."""
    text = raw.decode("utf-8", errors="surrogateescape")
    n_stray = len(_STRAY.findall(text))
    n_valid = len(re.findall(r"[^\x00-\x7f]", text)) - n_stray
    if n_valid > n_stray:
        warn(
            f"The file is UTF-8 but for {n_stray} byte(s), the first on line {line}. They are read "
            "as Windows-1252. Check that line."
        )
        return _STRAY.sub(_as_windows_1252, text)
    # Runs of accented letters, bytes that Windows-1252 lacks, and sequences typical of UTF-8.
    not_western = (
        rb"[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|\xe2\x80|[\x80-\xff]{5}"
    )
    if re.search(not_western, raw):
        raise ValueError(
            f"Line {line} is not UTF-8, and the file is not plain Windows-1252 either. "
            "Give its encoding=, or save it as UTF-8."
        )
    text = raw.decode("cp1252")
    position = next(index for index, character in enumerate(text) if not character.isascii())
    warn(
        f"The file is not UTF-8, so it is read as Windows-1252: line {line} has "
        f"{text[max(position - 10, 0) : position + 10]!r}. If that looks wrong, give its encoding=."
    )
    return text


def _as_windows_1252(stray: re.Match[str]) -> str:
    byte = ord(stray[0]) - _SURROGATE_OFFSET
    return bytes([byte]).decode("cp1252", "replace")


def _find_separator(text: str) -> str:
    """Return the separator that splits most rows into the same number of fields."""
    fits = {}
    for separator in _SEPARATORS:
        reader = csv.reader(
            io.StringIO(text[:1_000_000], newline=None), delimiter=separator, skipinitialspace=True
        )
        try:
            widths = Counter(len(cells) for cells in islice(reader, 200) if any(cells))
        except csv.Error:
            continue
        splits = [(n_rows, width) for width, n_rows in widths.items() if width > 1]
        if sum(n_rows for n_rows, _ in splits) > widths.total() / 2:
            # More rows of one width are better, and then more fields.
            fits[separator] = max(splits)
    best = [separator for separator, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1:
        raise ValueError(
            f"Both {best[0]!r} and {best[1]!r} could separate the columns. Give separator=."
        )
    if not best and re.search(r"^\s*[\d.]+ +[\d.]+( |$)", text[:10_000], re.MULTILINE):
        raise ValueError("No comma, semicolon or tab separates the columns. Give separator=.")
    return best[0] if best else ","
