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
from typing import Any

from sklearn_itemimpute._utils import Table, captured_warnings, require, warn
from sklearn_itemimpute.cli._arguments import READING_OPTIONS, build_parser
from sklearn_itemimpute.cli._files import check_paths, load_survey, long_file_path
from sklearn_itemimpute.cli._methods import find_method
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.guessing import Guess
from sklearn_itemimpute.imputers import BaseItemImputer
from sklearn_itemimpute.io import write_imputations
from sklearn_itemimpute.multiple import Imputations, MultipleImputer, study_of
from sklearn_itemimpute.report import (
    PROVISIONAL,
    Findings,
    PooledAnalysis,
    ScaleTable,
    describe_missing,
    describe_nonrespondents,
    pool_scales,
    run_analyses,
    write_page,
)
from sklearn_itemimpute.table import as_table

_CELLS_WORTH_WORKERS = 200_000  # Starting workers takes time, so a small table uses one core.
_ALL_CORES = -1  # As joblib counts them.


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
        text = _for_the_terminal(message)
        if text not in shown:
            shown.append(text)
            print(f"itemimpute: warning: {text}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _exit_on_sigterm():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            args = build_parser().parse_args(argv)
            _run(args, shown)
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"itemimpute: error: {_for_the_terminal(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT  # As a shell reports a process that a signal ended.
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
    return re.sub(rf"\b({options})=(\S?)", _as_option, text)


def _as_option(match: re.Match[str]) -> str:
    """Turn ``header_row=2`` into ``--header-row 2``, and a bare ``sheet=`` into ``--sheet``."""
    parameter, next_character = match.groups()
    option = "--" + parameter.replace("_", "-")
    has_value = next_character not in ("", ".", ",")
    if has_value:
        return f"{option} {next_character}"
    return option + next_character


def _run(args: Namespace, shown_warnings: list[str]) -> None:
    method = find_method(args.method)
    require("pandas", "cli")
    if args.report:
        require("matplotlib", "cli").use("agg")
    output = long_file_path(args)
    check_paths(args, output)

    survey, guess = load_survey(args, method.info)
    reading_warnings = list(shown_warnings)
    if guess.decisions:
        print(f"This was worked out from the file. To change it, use --write-codebook.\n{guess}\n")
    if args.write_codebook:
        guess.to_toml(args.write_codebook)
        print(f"Wrote {args.write_codebook}. Edit it, then run again with --codebook.")
        return
    if guess.codebook.analyses:
        require("statsmodels", "cli")
    if args.codebook:
        # What completes a user's own codebook makes no figure provisional.
        known = [replace(decision, is_known=True) for decision in guess.decisions]
        guess = replace(guess, decisions=known)

    imputations = _impute(survey, guess.codebook, method, args)
    if output:
        write_imputations(imputations, output, args.style)
        print(f"Wrote {output}.")
    with captured_warnings() as scale_warnings:
        scales = pool_scales(imputations)
    _print_scales(scales, guess)
    with captured_warnings() as analysis_warnings:
        analyses = run_analyses(imputations)
    _print_analyses(analyses)

    if args.report:
        cautions = scale_warnings + reading_warnings + analysis_warnings
        findings = Findings.collect(
            imputations, guess=guess, cautions=cautions, scales=scales, analyses=analyses
        )
        source = args.file.name if args.file else "a simulated questionnaire"
        write_page(findings, args.report, f"Imputation of {source}")
        print(f"\nWrote {args.report}.")


def _impute(
    survey: Table, book: Codebook, method: type[BaseItemImputer], args: Namespace
) -> Imputations:
    """Say what is missing, and impute it."""
    _, data = StudyEncoder.learn(as_table(survey), book, for_analysis=True)
    print(describe_missing(data, book))

    seed = secrets.randbelow(10**6) if args.seed is None else args.seed
    print(f"Imputing {args.imputations} times with {method.__name__}, seed {seed}.", flush=True)
    n_jobs = args.jobs
    if n_jobs is None:
        n_jobs = _ALL_CORES if data.scores.size > _CELLS_WORTH_WORKERS else 1
    imputer = MultipleImputer(
        method(codebook=book),
        n_imputations=args.imputations,
        n_jobs=n_jobs,
        random_state=seed,
        verbose=sys.stderr.isatty(),
    )
    imputations = imputer.fit_impute(survey)

    person = study_of(imputations).sampling_design().person
    caution = describe_nonrespondents(data, person)
    if caution:
        warn(caution)
    return imputations


def _print_scales(scales: ScaleTable | None, guess: Guess) -> None:
    print()
    if guess.is_provisional:
        print(f"{PROVISIONAL} Check it with --write-codebook, and pass it with --codebook.")
    if scales is None:
        print("There is no scale of two or more ordered items to pool.")
    else:
        print(scales)


def _print_analyses(analyses: Sequence[PooledAnalysis]) -> None:
    for analysis in analyses:
        print(f"\n{analysis.formula}\n{analysis.pooled}")
        if analysis.check is None:
            continue
        if analysis.check.flagged.any():
            warn(analysis.check.advice)
        else:
            print(analysis.check.advice)
