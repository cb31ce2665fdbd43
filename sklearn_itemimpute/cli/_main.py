"""From a survey file to a long file, a table of scales and a report."""

import re
import secrets
import signal
import sys
import threading
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sklearn_itemimpute._utils import captured_warnings, check_destination, require, warn
from sklearn_itemimpute.cli._arguments import READING_OPTIONS, build_parser
from sklearn_itemimpute.cli._methods import find_method
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.guessing import Guess, complete_codebook, guess_for
from sklearn_itemimpute.imputers import BaseItemImputer
from sklearn_itemimpute.io import check_format, read_survey, write_imputations
from sklearn_itemimpute.multiple import INDEX_COLUMNS, MultipleImputer, study_of
from sklearn_itemimpute.report import (
    PROVISIONAL,
    Findings,
    describe_missing,
    describe_nonrespondents,
    pool_scales,
    run_analyses,
    write_page,
)
from sklearn_itemimpute.table import as_table

_CELLS_WORTH_WORKERS = 200_000  # Starting workers takes time, so a small table uses one core.
# The columns that number the imputations in our long files, in Stata's mi layouts and in SAS.
_IMPUTATION_NUMBERS = {names[0] for names in INDEX_COLUMNS.values()} | {"_mi_m", "_Imputation_"}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status.

    See Also
    --------
    sklearn_itemimpute.MultipleImputer : The same imputation, from Python.

    Examples
    --------
    >>> from sklearn_itemimpute.cli import main
    >>> main(["--demo", "-m", "2", "--seed", "0"])
    Of 500 respondents, ...
    0
    """
    shown: list[str] = []

    def show(message: Warning | str, *_: Any) -> None:
        if (text := _for_the_terminal(message)) not in shown:
            shown.append(text)
            print(f"itemimpute: warning: {text}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _exit_on_sigterm():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            _run(build_parser().parse_args(argv), shown)
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"itemimpute: error: {_for_the_terminal(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


@contextmanager
def _exit_on_sigterm() -> Iterator[None]:
    """Turn a request to terminate into an exception, so that half-written files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _for_the_terminal(message: object) -> str:
    """Put a library message on one line, in the words of the command's options."""
    text = " ".join(str(message).split())
    text = re.sub(r"Codebook\((\w+)=\.\.\.\)", r"\1 = [...] in the codebook", text)
    options = "|".join(READING_OPTIONS)
    return re.sub(
        rf"\b({options})=(\S?)",
        lambda found: f"--{found[1].replace('_', '-')}{'' if found[2] in '.,' else ' '}{found[2]}",
        text,
    )


def _run(args: Namespace, shown_warnings: list[str]) -> None:
    method = find_method(args.method)
    require("pandas", "cli")
    if args.report:
        require("matplotlib", "cli").use("agg")
    output = _check_paths(args)
    frame, guess = _load(args, method)
    book, about_the_file = guess.codebook, list(shown_warnings)
    if guess.decisions:
        print(f"This was worked out from the file. To change it, use --write-codebook.\n{guess}\n")
    if args.write_codebook:
        guess.to_toml(args.write_codebook)
        print(f"Wrote {args.write_codebook}. Edit it, then run again with --codebook.")
        return
    if book.analyses:
        require("statsmodels", "cli")
    _, data = StudyEncoder.learn(as_table(frame), book, for_analysis=True)
    print(describe_missing(data, book))

    seed = secrets.randbelow(10**6) if args.seed is None else args.seed
    print(
        f"Imputing {args.imputations} times with {method.__name__}, seed {seed}.",
        flush=True,
    )
    imputer = MultipleImputer(
        method(codebook=book),
        n_imputations=args.imputations,
        n_jobs=args.jobs or (-1 if data.scores.size > _CELLS_WORTH_WORKERS else 1),
        random_state=seed,
        verbose=sys.stderr.isatty(),
    )
    imputations = imputer.fit_impute(frame)
    if caution := describe_nonrespondents(data, study_of(imputations).sampling_design().person):
        warn(caution)
    if output:
        write_imputations(imputations, output, args.style)
        print(f"Wrote {output}.")
    scales = pool_scales(imputations)
    if _as_reported(guess, args).is_provisional:
        print(
            f"\n{PROVISIONAL} Check it with --write-codebook, and pass it with --codebook.", end=""
        )
    print(f"\n{scales or 'There is no scale of two or more ordered items to pool.'}")
    with captured_warnings() as of_analyses:
        analyses = run_analyses(imputations)
    for formula, pooled, check in analyses:
        print(f"\n{formula}\n{pooled}")
        if check:
            (warn if check.flagged.any() else print)(check.advice)
    if args.report:
        source = args.file.name if args.file else "a simulated questionnaire"
        found = Findings.collect(
            imputations, None, _as_reported(guess, args), about_the_file + of_analyses, analyses
        )
        write_page(found, args.report, f"Imputation of {source}")
        print(f"\nWrote {args.report}.")


def _as_reported(guess: Guess, args: Namespace) -> Guess:
    """Return the guess. What completes a user's codebook makes no figure provisional."""
    known = [replace(each, is_known=True) for each in guess.decisions]
    return replace(guess, decisions=known) if args.codebook else guess


def _check_paths(args: Namespace) -> Path | None:
    """Refuse bad destinations before any work is done, and return that of the long file."""
    output = args.output
    if output is None and args.file is not None and not args.write_codebook:
        suffix = args.file.suffix.lower()
        suffix = suffix if suffix in (".xlsx", ".sav", ".dta") else ".csv"
        output = args.file.parent / f"{args.file.stem}_imputed{suffix}"
    if args.file is not None and not args.file.is_file():
        raise FileNotFoundError(f"There is no file {args.file}. Check the name and the folder.")
    if output:
        check_format(output)
    if args.write_codebook and args.write_codebook.exists():
        raise FileExistsError(
            f"{args.write_codebook} exists, and may hold your edits. Choose another name."
        )
    taken = [args.file, args.codebook, args.definition]
    for path in filter(None, [output, args.report, args.write_codebook]):
        check_destination(path, *taken)
        taken.append(path)
    return output


def _load(args: Namespace, method: type[BaseItemImputer]) -> tuple[Any, Guess]:
    if args.definition and (args.codebook or args.demo):
        raise ValueError(
            "--definition is for working out a file's codebook, and you have one. Drop it."
        )
    book = Codebook.from_toml(args.codebook) if args.codebook else None
    if args.demo:
        answers, demo_book = make_questionnaire(random_state=0)
        return ampute(answers, 0.1, columns=demo_book.items, random_state=0), Guess(
            book or demo_book, []
        )
    options = {name: getattr(args, name) for name in READING_OPTIONS}
    if book is None:
        warnings.filterwarnings("ignore", "Text column .* holds NA")  # Guessing handles it.
    frame = read_survey(args.file, book, **options)
    if _IMPUTATION_NUMBERS.intersection(frame.columns):
        raise ValueError(f"{args.file.name} already holds imputations. Pass the original file.")
    if book is not None:
        return frame, complete_codebook(frame, book)
    guess = guess_for(frame, method.info, args.definition)
    if frame.attrs.get("blanked", {}).keys() & set(guess.codebook.not_applicable or ()):
        # Such a code, which the file declares missing, was read as a missing value.
        skips = Codebook(not_applicable=guess.codebook.not_applicable)
        frame = read_survey(args.file, skips, **options)
        guess = guess_for(frame, method.info, args.definition)
    return frame, guess
