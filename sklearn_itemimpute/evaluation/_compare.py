"""Compare imputers on the same hidden cells."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    FloatArray,
    RandomState,
    Table,
    TabularResult,
    draw_seed,
    run_tasks,
)
from sklearn_itemimpute.codebook import Codebook, check_codebook, pin_columns
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.engine import HIDDEN_FRACTION, N_DRAWS, choose_hidden, measure
from sklearn_itemimpute.imputers import BaseItemImputer
from sklearn_itemimpute.multiple import (
    MultipleImputer,
    child_seeds,
    codebook_of,
    imputed_cells,
    imputer_of,
    prepare_clones,
    seeded,
)
from sklearn_itemimpute.psychometrics import alpha_from_scores
from sklearn_itemimpute.table import (
    ScoreMatrix,
    as_table,
    column_names,
    with_usable_items,
    write_cells,
)


@dataclass(frozen=True, repr=False, eq=False)
class ImputerComparison(TabularResult):
    """How well each imputer recovered the hidden answers.

    Attributes
    ----------
    names : list of str
    rps : ndarray
        The ranked probability score; lower is better.
    accuracy : ndarray
        The hit rate: the proportion of imputed values that round to the truth.
    rmse : ndarray
        Of the mean of the draws.
    alpha_error : ndarray
        Alpha with the imputed values minus alpha with the hidden answers, averaged over the scales.
    seconds : ndarray
        Per completed table, on one thread.

    See Also
    --------
    compare_imputers : Returns this.
    sklearn_itemimpute.plot.imputer_comparison : Draws it.
    """

    names: Sequence[str]
    rps: FloatArray
    accuracy: FloatArray
    rmse: FloatArray
    alpha_error: FloatArray
    seconds: FloatArray

    def _row_names(self) -> Sequence[object]:
        return self.names

    def _columns(self) -> Mapping[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}


def compare_imputers(
    X: Table,
    imputers: Sequence[Any] | Mapping[str, Any],
    *,
    codebook: Codebook | None = None,
    fraction: float = HIDDEN_FRACTION,
    n_imputations: int = N_DRAWS,
    n_jobs: int | None = None,
    random_state: RandomState = 0,
    verbose: int = 0,
) -> ImputerComparison:
    """Hide some answers, fit each imputer to what is left, and score its imputed values.

    Parameters
    ----------
    X : array or data frame of shape (n_people, n_columns)
        It may already have missing values.
    imputers : list or dict of imputers
        Unfitted. Other libraries' imputers get the items and covariates as a matrix of scores.
    codebook : Codebook, default=None
        Says which cells are answers, and is given to imputers that have none. By default the
        first that an imputer has.
    fraction : float, default=0.15
        The proportion of the answers to hide.
    n_imputations : int, default=10
        The number of fits of each imputer that draws.
    n_jobs : int, default=None
        The number of imputers to run at once.
    random_state : int, RandomState, Generator or None, default=0
        Fixes the hidden cells and the draws.
    verbose : int, default=0
        If positive, show a progress bar. This needs the ``progress`` extra.

    Returns
    -------
    ImputerComparison

    See Also
    --------
    masked_scorer : The same measures, for a grid search.
    sklearn_itemimpute.plot.imputer_comparison : Draw the result.

    Examples
    --------
    >>> from sklearn.impute import SimpleImputer
    >>> from sklearn_itemimpute import JointItemImputer
    >>> from sklearn_itemimpute.datasets import make_questionnaire
    >>> from sklearn_itemimpute.evaluation import compare_imputers
    >>> answers, book = make_questionnaire(random_state=0)
    >>> result = compare_imputers(answers, [SimpleImputer(), JointItemImputer(book)])
    >>> result.names[result.rps.argmin()]
    'JointItemImputer'
    """
    check_scalar(fraction, "fraction", Real, min_val=0, max_val=1, include_boundaries="neither")
    check_scalar(n_imputations, "n_imputations", Integral, min_val=2)
    named = _named_imputers(imputers)
    if codebook is None:
        books = map(codebook_of, named.values())
        codebook = next((book for book in books if book != Codebook()), None)
    table = as_table(X)
    book, _ = with_usable_items(check_codebook(codebook), table)
    encoder, data = StudyEncoder.learn(table, book)
    seed = int(random_state) if isinstance(random_state, Integral) else draw_seed(random_state)
    masked = data.hide(choose_hidden(data, fraction, seed))

    masked_table = encoder.blank(table, masked.missing_rows)
    hidden = _HiddenAnswers(
        book, encoder, data, masked, table, masked_table, child_seeds(seed, n_imputations)
    )
    tasks = [(imputer,) for imputer in named.values()]
    rows = run_tasks(
        hidden.evaluate, tasks, n_jobs=n_jobs, progress="Comparing" if verbose else None
    )
    return ImputerComparison(list(named), *np.array(rows).T)


def _named_imputers(imputers: Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
    is_mapping = isinstance(imputers, Mapping)
    given = list(imputers.values()) if isinstance(imputers, Mapping) else imputers
    is_list = isinstance(given, Sequence) and len(given) > 0
    if not is_list or not all(hasattr(imputer, "transform") for imputer in given):
        raise TypeError("imputers must be a list or a dict of imputers, with at least one.")
    single = [
        imputer_of(imputer) if isinstance(imputer, MultipleImputer) else imputer
        for imputer in given
    ]
    if is_mapping:
        return dict(zip(map(str, imputers), single, strict=True))
    n_of_class = Counter(type(imputer).__name__ for imputer in single)
    n_so_far = Counter[str]()
    named = {}
    for imputer in single:
        name = type(imputer).__name__
        n_so_far[name] += 1
        if n_of_class[name] > 1:
            name = f"{name} {n_so_far[name]}"
        named[name] = imputer
    return named


@dataclass(frozen=True)
class _HiddenAnswers:
    codebook: Codebook
    encoder: StudyEncoder
    data: ScoreMatrix
    masked: ScoreMatrix
    table: Table
    masked_table: Table
    seeds: list[int]

    def evaluate(self, imputer: Any) -> list[float]:
        truth = self.masked.at_missing(self.data.scores)
        draws: list[list[FloatArray]] = []
        alpha_errors = []
        seconds = 0.0
        is_ours = isinstance(imputer, BaseItemImputer)
        completions = self._complete_table(imputer) if is_ours else self._complete_scores(imputer)
        start = time.perf_counter()
        for scores in completions:
            seconds += time.perf_counter() - start
            draws.append(self.masked.at_missing(scores))
            alpha_errors.append(self._alpha_error(scores))
            if len(draws) == 2 and all(map(np.array_equal, *draws)):
                break  # This imputer does not draw.
            start = time.perf_counter()
        losses = [measure(name, self.masked, truth, draws) for name in ("rps", "accuracy", "rmse")]
        return [*losses, float(np.mean(alpha_errors)), seconds / len(draws)]

    def _complete_scores(self, imputer: Any) -> Iterator[FloatArray]:
        """Yield the completions of another library's imputer, which gets the bare scores."""
        matrix = np.hstack([self.masked.scores, self.masked.covariate_scores])
        for seed in self.seeds:
            fitted = seeded(imputer, seed)
            cells = imputed_cells(fitted, matrix, fitted.fit_transform(matrix.copy()))
            yield write_cells(matrix, cells)[:, : len(self.data.items)]

    def _complete_table(self, imputer: BaseItemImputer) -> Iterator[FloatArray]:
        """Yield the completions of one of our imputers, which reads the table by its codebook."""
        table = self.masked_table
        # Hiding answers must neither leave people out nor seem to contradict their totals.
        book, _ = with_usable_items(imputer.codebook or self.codebook, self.table)
        book = pin_columns(book, column_names(table))
        book = replace(book, min_answered=None, derived=None)
        prepared = prepare_clones(clone(imputer).set_params(codebook=book), table)
        encoded = prepared.encode_training(table)
        reader = self.encoder.lenient()
        seeds = self.seeds if imputer.fill in ("draw", "auto") else self.seeds[:1]
        for seed in seeds:
            (cells,) = encoded.impute(prepared.draw([seed]))
            scores = reader.encode(write_cells(table, cells)).scores
            if self.encoder.layout.is_plain and np.isnan(scores[self.masked.missing]).any():
                raise ValueError(
                    f"{type(imputer).__name__} left hidden cells empty. Give all imputers "
                    "codebooks with the same items."
                )
            yield scores

    def _alpha_error(self, scores: FloatArray) -> float:
        restored = np.where(self.masked.missing, self.data.scores, scores)
        applies = ~np.isnan(scores) & ~np.isnan(restored)
        errors = []
        for members in self.data.scales.values():
            items = [item for item in members if self.data.items[item].kind != "nominal"]
            cells = np.ix_(applies[:, items].all(axis=1), np.array(items, dtype=int))
            if min(scores[cells].shape) > 1:
                errors.append(alpha_from_scores(scores[cells]) - alpha_from_scores(restored[cells]))
        return float(np.mean(errors)) if errors else np.nan
