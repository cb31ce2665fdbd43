"""Write the report."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from sklearn_itemimpute._utils import atomic_path, check_destination, require
from sklearn_itemimpute.guessing import Guess
from sklearn_itemimpute.inference import require_imputations
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.report._details import details
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._first_screen import first_screen
from sklearn_itemimpute.report._html import page


def write_report(
    imputations: Imputations,
    path: str | PathLike[str],
    *,
    title: str = "Imputation report",
    results: Mapping[str, Any] | None = None,
    guess: Guess | None = None,
    cautions: Sequence[str] = (),
) -> None:
    """Write one HTML file to hand to a co-author. This needs the ``plot`` extra.

    Its first screen says what the reader should check, what was missing, what was done and
    assumed, and what the results are. A methods paragraph, tables and figures unfold below.
    The codebook's ``analyses`` are pooled and checked.

    Parameters
    ----------
    imputations : Imputations
        Best as they came from the imputer: derived scores cannot follow a shift.
    path : path
    title : str, default="Imputation report"
    results : dict, default=None
        Your own pooled results and tipping points, by title. By default the report compares the
        groups of the codebook's ``by``, adjusted for any baseline; or else the last wave and first.
    guess : Guess, default=None
        What :func:`~sklearn_itemimpute.guess_codebook` returned, if the codebook came from it.
    cautions : list of str, default=()
        More for the reader to check, such as the warnings from reading the file.

    See Also
    --------
    sklearn_itemimpute.inference.tipping_point : A sensitivity analysis to pass in ``results``.
    sklearn_itemimpute.io.write_imputations : Write the completed tables themselves.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> from sklearn_itemimpute.report import write_report
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_report(imputations, pathlib.Path(folder, "report.html"))
    """
    require_imputations(imputations, "write_report")
    if not (results is None or isinstance(results, Mapping)):
        raise TypeError("results must be a dict by title, such as {'Effect': pooled}.")
    if not (guess is None or isinstance(guess, Guess)):
        raise TypeError("guess must be what guess_codebook returned, and not its codebook.")
    require("matplotlib", "plot")
    survey_file = getattr(imputations.original, "attrs", {}).get("source")
    check_destination(Path(path), survey_file)
    cautions = [cautions] if isinstance(cautions, str) else list(map(str, cautions))
    findings = Findings.collect(imputations, results=results, guess=guess, cautions=cautions)
    write_page(findings, Path(path), str(title))


def write_page(findings: Findings, path: Path, title: str) -> None:
    """Write the findings as a page."""
    text = page(title, [first_screen(findings), *details(findings)])
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
