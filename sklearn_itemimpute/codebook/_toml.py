"""A codebook's fields as a TOML file."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sklearn_itemimpute._utils import atomic_path, require, suggestion
from sklearn_itemimpute.codebook._fields import DESIGN_FIELDS

# Files of versions 1 and 2 do not state theirs. Each version only adds to the one before.
FORMAT_VERSION = 4

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f]")
# Far beyond any real codebook: they stop a wrong file from exhausting the memory or the stack.
_MAX_MIB = 16
_MAX_DEPTH = 10
# A written key has at most so many parts, as in applies_if.packs.smokes.
_MAX_KEY_PARTS = 3
# Every key below a [table] header belongs to that table, which is easy to overlook.
_EASILY_MISPLACED = (
    "reverse",
    "covariates",
    "nominal",
    "continuous",
    "missing",
    "not_applicable",
    "categories",
)
_SINGLE_VALUES = (*DESIGN_FIELDS, "min_answered", "format_version")


def read_toml(path: Path, known: Sequence[str]) -> dict[str, Any]:
    """Return the fields in a file, refusing any that is not known."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no codebook {path}. Check the name and the folder.")
    if path.stat().st_size > _MAX_MIB * 2**20:
        raise ValueError(
            f"{path.name} is over {_MAX_MIB} MiB, the limit for a codebook. Is it the survey?"
        )
    raw = path.read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
        given = tomllib.loads(text)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path.name} is not UTF-8. Save it with that encoding.") from error
    except RecursionError:
        raise ValueError(f"{path.name} is nested too deeply to be a codebook.") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path.name} is not valid TOML: {error}.") from error
    _check_version(given.pop("format_version", 2), path)
    if _is_deeper_than(given, _MAX_DEPTH):
        raise ValueError(f"{path.name} is nested too deeply to be a codebook.")
    for key, value in given.items():
        if key not in known:
            raise ValueError(f"{path.name} has an unknown key {key!r}. {suggestion(key, known)}")
        has_header = isinstance(value, dict) and re.search(rf"(?m)^\s*\[\W*{key}\W*\]", text)
        if not has_header:
            continue
        for inner_key, inner_value in value.items():
            if _is_misplaced(inner_key, inner_value):
                raise ValueError(
                    f"In {path.name}, {inner_key} stands below [{key}] and so belongs to it. "
                    "Move it to the top of the file."
                )
    return given


def _check_version(version: Any, path: Path) -> None:
    if type(version) is not int or version < 1:
        raise ValueError(
            f"{path.name} has format_version = {version!r}, which is no version. "
            f"Make it {FORMAT_VERSION}, or delete the line."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path.name} has format version {version}, and this release reads versions up to "
            f"{FORMAT_VERSION}. Upgrade sklearn-itemimpute."
        )


def _is_deeper_than(value: Any, limit: int) -> bool:
    if limit < 0:
        return True
    if isinstance(value, dict):
        value = list(value.values())
    return isinstance(value, list) and any(_is_deeper_than(part, limit - 1) for part in value)


def _is_misplaced(key: str, value: Any) -> bool:
    """Say whether an entry of a TOML table looks like a field of the codebook itself."""
    if key in _SINGLE_VALUES:
        # A scale or a column may well be called weight, but then its value is a list or a table.
        return not isinstance(value, list | dict)
    if key == "analyses":
        return "~" in str(value)
    return key in _EASILY_MISPLACED


def write_toml(given: Mapping[str, Any], path: Path, comments: Sequence[str]) -> None:
    """Write the fields with dotted keys and no table headers, so that lines can go anywhere."""
    dumps = require("tomli_w", "io").dumps

    # tomli_w writes only whole documents, so a key or a value is cut from a document of one line.
    def key_text(key: Any) -> str:
        if not isinstance(key, str):
            raise ValueError(f"TOML keys are text, but the codebook has {key!r}. Use column names.")
        return dumps({key: 0}).strip().removesuffix(" = 0")

    def value_text(value: Any) -> str:
        if isinstance(value, Mapping):
            entries = [f"{key_text(key)} = {value_text(inner)}" for key, inner in value.items()]
            return "{" + ", ".join(entries) + "}"
        if isinstance(value, list):
            return "[" + ", ".join(map(value_text, value)) + "]"
        return dumps({"x": value}).strip().removeprefix("x = ")

    def lines(keys: list[Any], value: Any) -> Iterator[str]:
        if isinstance(value, Mapping) and value and len(keys) < _MAX_KEY_PARTS:
            for key, inner in value.items():
                yield from lines([*keys, key], inner)
        else:
            dotted_key = ".".join(map(key_text, keys))
            yield f"{dotted_key} = {value_text(value)}\n"

    content = f"format_version = {FORMAT_VERSION}\n"
    for field, value in given.items():
        content += "".join(lines([field], value))
    content += "".join(f"# {_UNPRINTABLE.sub(' ', comment)}\n" for comment in comments)
    with atomic_path(path) as temporary:
        temporary.write_text(content, encoding="utf-8")
