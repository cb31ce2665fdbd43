"""Read the files that the command is given, and check those that it is to write."""

import warnings
from argparse import Namespace
from pathlib import Path

from sklearn_itemimpute._utils import Table, check_destination
from sklearn_itemimpute.cli._arguments import READING_OPTIONS
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.guessing import Guess, complete_codebook, guess_for
from sklearn_itemimpute.io import check_format, read_survey
from sklearn_itemimpute.multiple import INDEX_COLUMNS

# The columns that number the imputations in our long files, in Stata's mi layouts and in SAS.
_IMPUTATION_NUMBERS = {names[0] for names in INDEX_COLUMNS.values()} | {"_mi_m", "_Imputation_"}


def long_file_path(args: Namespace) -> Path | None:
    """Return where the long file goes, if one is to be written."""
    if args.output is not None:
        return args.output
    if args.file is None or args.write_codebook:
        return None
    suffix = args.file.suffix.lower()
    if suffix not in (".xlsx", ".sav", ".dta"):
        suffix = ".csv"
    return args.file.parent / f"{args.file.stem}_imputed{suffix}"


def check_paths(args: Namespace, output: Path | None) -> None:
    """Refuse an absent survey file and bad destinations, before any work is done."""
    if args.file is not None and not args.file.is_file():
        raise FileNotFoundError(f"There is no file {args.file}. Check the name and the folder.")
    if output:
        check_format(output)
    if args.write_codebook and args.write_codebook.exists():
        raise FileExistsError(
            f"{args.write_codebook} exists, and may hold your edits. Choose another name."
        )
    taken = [args.file, args.codebook, args.definition]
    for path in (output, args.report, args.write_codebook):
        if path is not None:
            check_destination(path, *taken)
            taken.append(path)


def load_survey(args: Namespace, method: MethodInfo) -> tuple[Table, Guess]:
    """Return the answers, and their codebook with the decisions that went into it."""
    if args.definition and (args.codebook or args.demo):
        raise ValueError(
            "--definition is for working out a file's codebook, and you have one. Drop it."
        )
    book = Codebook.from_toml(args.codebook) if args.codebook else None
    if args.demo:
        answers, demo_book = make_questionnaire(random_state=0)
        survey = ampute(answers, 0.1, columns=demo_book.items, random_state=0)
        return survey, Guess(book or demo_book, [])

    options = {name: getattr(args, name) for name in READING_OPTIONS}
    if book is None:
        warnings.filterwarnings("ignore", "Text column .* holds NA")  # Guessing handles it.
    survey = read_survey(args.file, book, **options)
    if _IMPUTATION_NUMBERS.intersection(survey.columns):
        raise ValueError(f"{args.file.name} already holds imputations. Pass the original file.")
    if book is not None:
        return survey, complete_codebook(survey, book)

    guess = guess_for(survey, method, args.definition)
    blanked = {*survey.attrs.get("blanked", ()), *survey.attrs.get("n_na_cells", ())}
    if blanked.intersection(guess.codebook.not_applicable or ()):
        # The cells of a not-applicable code were read as missing values.
        survey = read_survey(
            args.file, Codebook(not_applicable=guess.codebook.not_applicable), **options
        )
        guess = guess_for(survey, method, args.definition)
    return survey, guess
