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
    _add_inputs(parser)
    _add_imputation_options(parser)
    _add_outputs(parser)
    parser.add_argument(
        "--compile", action=_Compile, nargs=0, help="fill the cache of compiled code, and stop"
    )
    parser.add_argument("--version", action="version", version=__version__)
    _add_reading_options(parser)
    return parser


def _add_inputs(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "file", nargs="?", type=Path, metavar="FILE", help="a .csv, .tsv, .xlsx, .sav or .dta file"
    )
    source.add_argument("--demo", action="store_true", help="run on a simulated questionnaire")
    parser.add_argument(
        "--codebook",
        type=Path,
        metavar="TOML",
        help="the questionnaire; by default it is worked out",
    )
    parser.add_argument(
        "--definition",
        type=Path,
        metavar="FILE",
        help="the survey tool's own definition: a REDCap data dictionary, an XLSForm or a .qsf",
    )
    parser.add_argument(
        "--write-codebook", type=Path, metavar="TOML", help="write the codebook to edit, and stop"
    )


def _add_imputation_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        default="joint",
        metavar="NAME",
        help=f"{', '.join(known_methods())}, or your own as module:Class (default: joint)",
    )
    parser.add_argument(
        "-m",
        "--imputations",
        type=_whole_number(2, 1000),
        default=20,
        metavar="M",
        help="default: 20",
    )
    parser.add_argument(
        "--seed", type=_whole_number(0, 2**32 - 1), metavar="N", help="default: a new one, printed"
    )
    parser.add_argument(
        "--jobs",
        type=_whole_number(1, 1024),
        metavar="N",
        help="default: all cores for a large table",
    )


def _add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--style", choices=INDEX_COLUMNS, help="the long file's index columns (default: by format)"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="OUT", help="default: FILE's name with _imputed"
    )
    parser.add_argument("--report", type=Path, metavar="HTML", help="also write a report")


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading an ambiguous file")
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1250")
    group.add_argument("--separator", metavar="CHARACTER", help="such as ';' or tab")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    group.add_argument(
        "--header-row", type=_whole_number(1, 10**6), metavar="LINE", help="counted from 1"
    )
    group.add_argument("--sheet", metavar="NAME", help="of a workbook")
