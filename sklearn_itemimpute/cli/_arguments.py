"""The command's options."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from sklearn_itemimpute._utils import __version__
from sklearn_itemimpute.cli._compile import compile_kernels
from sklearn_itemimpute.engine import known_methods
from sklearn_itemimpute.multiple import INDEX_COLUMNS

READING_OPTIONS = ("encoding", "separator", "decimal", "header_row", "sheet")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See itemimpute --help.")


class _Compile(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        compile_kernels()
        parser.exit(message="The compiled code is in the cache.\n")


def _whole_number(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(
                f"needs a whole number from {low} to {high}, not {text!r}"
            )
        return int(text)

    return parse


def build_parser() -> argparse.ArgumentParser:
    """Return the parser, which raises ValueError where argparse would print its usage."""
    parser = _Parser(
        prog="itemimpute",
        description="Impute a survey file m times, write a long file, and pool its scales.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source(
        "file", nargs="?", type=Path, metavar="FILE", help="a .csv, .tsv, .xlsx, .sav or .dta file"
    )
    source("--demo", action="store_true", help="run on a simulated questionnaire")
    add(
        "--codebook",
        type=Path,
        metavar="TOML",
        help="the questionnaire; by default it is worked out",
    )
    add(
        "--definition",
        type=Path,
        metavar="FILE",
        help="the survey tool's own definition: a REDCap data dictionary, an XLSForm or a .qsf",
    )
    add("--write-codebook", type=Path, metavar="TOML", help="write the codebook to edit, and stop")
    add(
        "--method",
        default="joint",
        metavar="NAME",
        help=f"{', '.join(known_methods())}, or your own as module:Class (default: joint)",
    )
    add(
        "-m",
        "--imputations",
        type=_whole_number(2, 1000),
        default=20,
        metavar="M",
        help="default: 20",
    )
    add("--seed", type=_whole_number(0, 2**32 - 1), metavar="N", help="default: a new one, printed")
    add(
        "--jobs",
        type=_whole_number(1, 1024),
        metavar="N",
        help="default: all cores for a large table",
    )
    add("--style", choices=INDEX_COLUMNS, help="the long file's index columns (default: by format)")
    add("-o", "--output", type=Path, metavar="OUT", help="default: FILE's name with _imputed")
    add("--report", type=Path, metavar="HTML", help="also write a report")
    add("--compile", action=_Compile, nargs=0, help="fill the cache of compiled code, and stop")
    add("--version", action="version", version=__version__)
    add = parser.add_argument_group("reading an ambiguous file").add_argument
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1250")
    add("--separator", metavar="CHARACTER", help="such as ';' or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--header-row", type=_whole_number(1, 10**6), metavar="LINE", help="counted from 1")
    add("--sheet", metavar="NAME", help="of a workbook")
    return parser
