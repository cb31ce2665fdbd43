"""Fit m clones of an imputer in parallel."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._utils import (
    RandomState,
    Table,
    captured_warnings,
    draw_seed,
    run_tasks,
    single_threaded,
    warn,
)
from sklearn_itemimpute.codebook import Codebook, check_codebook, expand_patterns
from sklearn_itemimpute.imputers import (
    BaseItemImputer,
    JointItemImputer,
    has_occasions,
    kept_analyses,
    models_of,
    warn_unless_converged,
)
from sklearn_itemimpute.multiple._clones import (
    SharedFit,
    average_cells,
    child_seeds,
    codebook_of,
    masked_loss,
    require_same_cells,
)
from sklearn_itemimpute.multiple._imputations import Imputations, from_store
from sklearn_itemimpute.multiple._long import stack_blocks
from sklearn_itemimpute.multiple._model_check import ModelCheck, check_model
from sklearn_itemimpute.multiple._run import Chains, Run
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.multiple._third_party import third_party_cells
from sklearn_itemimpute.table import (
    Cells,
    ScoreMatrix,
    TableTransformer,
    append_columns,
    blank_cells,
    column_names,
    pin_ranges,
    validate_table,
    write_cells,
)

# Fewer draws than this can agree by chance; a deterministic imputer's values always agree.
_FEW_DRAWS = 20

# A table, the same as the clones read it, and each clone's imputed values.
_Imputed = tuple[Table, Any, list[list[Cells]]]

_IDS_PER_PARTITION = 10**9


class MultipleImputer(TableTransformer):
    """Fit m clones of an imputer in parallel, and make m completed tables.

    For inference, call :meth:`fit_impute` and pool the results of the m tables. The one table
    that :meth:`transform` returns is for prediction in a Pipeline and **not for inference**:
    averaged draws vary too little, and hide that they were ever missing.

    Parameters
    ----------
    imputer : transformer, default=None
        The imputer to clone; by default :class:`JointItemImputer`. scikit-learn's
        ``IterativeImputer(sample_posterior=True)`` works too, and so does a Pipeline or a
        ColumnTransformer that only imputes. Every ``random_state`` in it is replaced.
    n_imputations : int, default=20
        The number of completed tables, m.
    n_jobs : int, default=None
        The number of joblib workers. Results are the same for any number and any backend.
    random_state : int, RandomState, Generator or None, default=None
        Each clone gets its own child of this seed.
    verbose : int, default=0
        If positive, show a progress bar. This needs the ``progress`` extra.
    check_model : bool, default=True
        Whether :meth:`fit_impute` checks the imputation model, and warns if it does not suit the
        data. That happens only where a tenth of the people lack a whole scale or a continuous
        item, and only for this package's imputers. It changes no draw. See
        :attr:`Imputations.model_check`.

    Attributes
    ----------
    imputers_ : list of estimators
        The m fitted clones.

    See Also
    --------
    Imputations : The m completed tables.
    JointItemImputer : The default imputer.
    sklearn_itemimpute.inference.pool_models : Fits a model to each table, and pools the results.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> answers, book = make_questionnaire(200, random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> imputer = MultipleImputer(JointItemImputer(book), n_imputations=5, random_state=0)
    >>> imputer.fit_impute(survey)
    Imputations(5 tables of 200 rows x 16 columns, 300 cells filled)
    """

    # Weights that are routed to a Pipeline's last step are no error here.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def __init__(
        self,
        imputer: Any = None,
        *,
        n_imputations: int = 20,
        n_jobs: int | None = None,
        random_state: RandomState = None,
        verbose: int = 0,
        check_model: bool = True,
    ) -> None:
        self.imputer = imputer
        self.n_imputations = n_imputations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.check_model = check_model

    def fit(self, X: Table, y: object = None, sample_weight: Any = None) -> Self:
        """Fit the m clones.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : ignored
        sample_weight : array of shape (n_people,), default=None
            Passed to an imputer that takes weights.

        Returns
        -------
        self
        """
        self._fit(self._in_memory(X, sample_weight), sample_weight, impute=False)
        return self

    def impute(self, X: Table) -> Imputations:
        """Complete a table with each fitted clone.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.

        Returns
        -------
        Imputations
            The m completed tables. For a Dask frame, a lazy long frame in their place, with the
            columns ``.imp`` and ``.id`` of :meth:`Imputations.to_long`.
        """
        if self._is_lazy(X):
            check_is_fitted(self)
            return self._lazily(X, _long_partition).clear_divisions()
        with captured_warnings() as messages:
            table, encoded, imputed = self._impute(X)
        is_new = self._checksum is None or encoded.checksum != self._checksum
        return self._collect(table, imputed, messages, encoded if is_new else None)

    def fit_impute(self, X: Table, y: object = None, sample_weight: Any = None) -> Imputations:
        """Return ``fit(X).impute(X)``, reading the table only once.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : ignored
        sample_weight : array of shape (n_people,), default=None
            Passed to an imputer that takes weights.

        Returns
        -------
        Imputations
            The m completed tables.
        """
        if self._is_lazy(X):
            return self.fit(X, y, sample_weight).impute(X)
        table, data, imputed = self._fit(X, sample_weight, impute=True)
        check = None
        if self.check_model and isinstance(self.imputers_[0], BaseItemImputer):
            with single_threaded():
                check = check_model(self.imputers_, table, data)
        if check is not None and check.advice:
            warn(check.advice)
        return self._collect(table, imputed, [], None, check)

    def transform(self, X: Table) -> Table:
        """Fill each missing cell with the mean of its m draws, or their mode for labels.

        This table is for prediction, not for inference: use :meth:`impute` for that.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.

        Returns
        -------
        array or data frame of shape (n_people, n_columns)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        if self._is_lazy(X):
            check_is_fitted(self)
            return self._lazily(X)
        return self._shape_output(self._average(*self._impute(X)), X)

    def fit_transform(self, X: Table, y: object = None, sample_weight: Any = None) -> Table:
        """Return ``fit(X).transform(X)``, reading the table only once.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : ignored
        sample_weight : array of shape (n_people,), default=None
            Passed to an imputer that takes weights.

        Returns
        -------
        array or data frame of shape (n_people, n_columns)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        if self._is_lazy(X):
            return self.fit(X, y, sample_weight).transform(X)
        return self._shape_output(self._average(*self._fit(X, sample_weight, impute=True)), X)

    def score(self, X: Table, y: object = None) -> float:
        """Hide 15% of the answers, and return minus the ranked probability score of the m draws.

        The same cells are hidden for every imputer. Score rows that :meth:`fit` has not seen, as
        cross-validation does.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.
        y : ignored

        Returns
        -------
        float
            At most 0; higher is better.
        """
        check_is_fitted(self)
        return -masked_loss(
            self, "rps", self._check_rows(self._in_memory(X)), partial(_tables_of, self)
        )

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns, then those of the imputer's indicators.

        Parameters
        ----------
        input_features : array of str, default=None
            The input's column names, if :meth:`fit` saw none.

        Returns
        -------
        ndarray of str
        """
        names, first = super().get_feature_names_out(input_features), self.imputers_[0]
        added = first._missing_indicator.names(names) if isinstance(first, BaseItemImputer) else []
        return np.array([*names, *added], dtype=object)

    def _codebook(self) -> Codebook:
        return codebook_of(imputer_of(self))

    def _is_lazy(self, X: Any) -> bool:
        # Someone else's imputer would repeat its random numbers in every partition.
        return super()._is_lazy(X) and isinstance(imputer_of(self), BaseItemImputer)

    def _for_partition(self, number: int) -> Self:
        other = copy.copy(self)
        other.imputers_ = [imputer._for_partition(number) for imputer in self.imputers_]
        other.n_jobs, other.verbose = None, 0
        return other

    def _average(self, table: Table, encoded: Any, imputed: list[list[Cells]]) -> Table:
        cells = average_cells(self.imputers_[0], table, imputed)
        return append_columns(write_cells(table, cells), self._indicators(table, encoded))

    def _indicators(self, table: Table, encoded: Any) -> dict[str, Any]:
        first = self.imputers_[0]
        if not isinstance(first, BaseItemImputer):
            return {}
        return first._missing_indicator.columns(table, first._encoder.as_answered(table, encoded))

    def _fit(self, X: Table, sample_weight: Any, *, impute: bool) -> _Imputed:
        self.__dict__.pop("imputers_", None)
        check_scalar(self.n_imputations, "n_imputations", Integral, min_val=1)
        check_scalar(self.check_model, "check_model", (bool, np.bool_))
        template = imputer_of(self)
        self._seeds = child_seeds(draw_seed(self.random_state), self.n_imputations)
        with captured_warnings() as self._warnings:
            table = validate_table(self, X, reset=True)
            with single_threaded():
                shared = SharedFit(template, table, sample_weight)
            self._checksum = shared.data.checksum if isinstance(shared.data, ScoreMatrix) else None
            tasks = [(seed, impute) for seed in self._seeds]
            results = run_tasks(shared.fit_clone, tasks, **self._parallel_options())
            self.imputers_ = [imputer for imputer, _ in results]
            if isinstance(template, BaseItemImputer):
                warn_unless_converged(self.imputers_)
        imputed = [cells for _, cells in results]
        require_same_cells(template, imputed)
        self._optional_column = getattr(self.imputers_[0], "_optional_column", None)
        return _without_unfilled_codes(self.imputers_[0], table, shared.data), shared.data, imputed

    def _impute(self, X: Table) -> _Imputed:
        check_is_fitted(self)
        table, first = self._check_rows(X), self.imputers_[0]
        is_ours = isinstance(first, BaseItemImputer)
        encoded = first._encoder.encode(table) if is_ours else table
        task = type(first)._impute_cells if is_ours else third_party_cells
        imputed = run_tasks(
            task, [(x, encoded) for x in self.imputers_], **self._parallel_options()
        )
        require_same_cells(first, imputed)
        return _without_unfilled_codes(first, table, encoded), encoded, imputed

    def _parallel_options(self) -> dict[str, Any]:
        imputer = imputer_of(self)
        return {
            "n_jobs": self.n_jobs,
            "progress": "Imputing" if self.verbose else None,
            "prefer_threads": isinstance(imputer, BaseItemImputer) and imputer.info.releases_gil,
        }

    def _collect(
        self,
        table: Table,
        imputed: list[list[Cells]],
        messages: list[str],
        other_rows: Any,
        check: ModelCheck | None = None,
    ) -> Imputations:
        """``other_rows`` is the encoded table, unless it is the one that was fitted."""
        first = self.imputers_[0]
        with captured_warnings() as later:
            _warn_if_all_equal(first, imputed)
            book = codebook_of(first)
        if other_rows is not None and isinstance(first, BaseItemImputer):
            book = pin_ranges(check_codebook(first.codebook), first._encoder, other_rows)
        book = expand_patterns(book, column_names(table))
        run = Run(
            method=first.info if isinstance(first, BaseItemImputer) else None,
            imputer=clone(imputer_of(self)),
            codebook=book,
            seed=int(self.random_state) if isinstance(self.random_state, Integral) else None,
            clone_seeds=self._seeds,
            fitted_apart=other_rows is not None,
            has_occasions=has_occasions(first),
            shrinkage=max(getattr(x, "_shrinkage", 0.0) for x in models_of(first).values()),
            effective_shrinkage=max(
                getattr(x, "_effective_shrinkage", 0.0) for x in models_of(first).values()
            ),
            kept_analyses=kept_analyses(first),
            warnings=list(dict.fromkeys([*self._warnings, *messages, *later])),
            model_check=check,
            chains=Chains.stack(self.imputers_),
        )
        return from_store(replace(Store.from_table(table, imputed, self._seeds), runs=(run,)), book)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "imputers_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def imputer_of(multiple: MultipleImputer) -> Any:
    """Return the imputer that is to be cloned."""
    imputer = multiple.imputer
    if isinstance(imputer, type) or not (imputer is None or hasattr(imputer, "transform")):
        raise TypeError(
            f"imputer must be an imputer, such as JointItemImputer(codebook); got {imputer!r}."
        )
    return JointItemImputer() if imputer is None else imputer


def tables_to_predict_from(multiple: MultipleImputer, X: Table, *, fit: bool) -> Iterator[Table]:
    """Yield the m completed tables, with any indicators, and without the warnings on inference."""
    table, encoded, imputed = multiple._fit(X, None, impute=True) if fit else multiple._impute(X)
    added = multiple._indicators(table, encoded)
    return (append_columns(write_cells(table, cells), added) for cells in imputed)


def _without_unfilled_codes(imputer: Any, table: Table, encoded: Any) -> Table:
    is_ours = isinstance(imputer, BaseItemImputer)
    return imputer._encoder.without_unfilled_codes(table, encoded) if is_ours else table


def _long_partition(multiple: MultipleImputer, part: Table, number: int) -> Table:
    """Return a partition's blocks 0 to m. Its ``.id`` differs from every other partition's."""
    table, _, imputed = multiple._for_partition(number)._impute(part)
    original = blank_cells(table, {cells.position: cells.rows for cells in imputed[0]})
    long = stack_blocks([original, *(write_cells(table, cells) for cells in imputed)], "mice")
    long[".id"] += number * _IDS_PER_PARTITION
    return long


def _tables_of(multiple: MultipleImputer, X: Table) -> Iterator[Table]:
    table, _, imputed = multiple._impute(X)
    return (write_cells(table, cells) for cells in imputed)


def _warn_if_all_equal(imputer: Any, imputed: list[list[Cells]]) -> None:
    n_filled = sum(len(cells.rows) for cells in imputed[0])
    could_be_chance = getattr(imputer, "fill_", None) == "draw" and n_filled < _FEW_DRAWS
    if len(imputed) < 2 or not n_filled or could_be_chance:
        return
    if all(
        np.array_equal(column[0].values, other.values)
        for column in zip(*imputed, strict=True)
        for other in column[1:]
    ):
        warn(
            f"All {len(imputed)} completed tables are equal, so pooled standard errors will be "
            "too small. Use an imputer that draws: fill='draw', or "
            "IterativeImputer(sample_posterior=True)."
        )
