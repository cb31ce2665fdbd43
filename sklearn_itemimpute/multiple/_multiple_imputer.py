"""Fit m clones of an imputer in parallel."""

import copy
from collections.abc import Hashable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import Tags, check_scalar
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._numerics import N_LANES
from sklearn_itemimpute._utils import (
    RandomState,
    Table,
    captured_warnings,
    draw_seed,
    single_threaded,
    warn,
)
from sklearn_itemimpute.codebook import Codebook, check_codebook, expand_patterns
from sklearn_itemimpute.engine import EncodedTable, Fit, MethodFit, warn_unless_converged
from sklearn_itemimpute.imputers import JointItemImputer
from sklearn_itemimpute.multiple._any_imputer import (
    codebook_of,
    estimator_of,
    fit_of,
    info_of,
    masked_loss,
    prepare_clones,
    weight_request,
)
from sklearn_itemimpute.multiple._clones import ImputedCells, Workers, why_tables_are_equal
from sklearn_itemimpute.multiple._frozen import unless_frozen
from sklearn_itemimpute.multiple._imputations import Imputations, from_store
from sklearn_itemimpute.multiple._long import stack_blocks
from sklearn_itemimpute.multiple._model_check import ModelCheck, check_model
from sklearn_itemimpute.multiple._run import Run, chains_of_clones
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.multiple._third_party import child_seeds
from sklearn_itemimpute.table import (
    TableTransformer,
    blank_cells,
    check_rows,
    column_names,
    fixed_columns_of,
    for_partition,
    read_rows,
    validate_table,
    without_items,
)

_IDS_PER_PARTITION = 10**9
# To predict for so few rows takes less time than to hand the work to other workers.
_FEW_ROWS = 100


def _impute_only(
    multiple: "MultipleImputer", X: Table, y: object = None, sample_weight: Any = None
) -> Imputations:
    return multiple.impute(X)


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
    passed_through_ : dict of {column: str}
        The columns that one of our imputers could not model, each with the reason.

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
        y : array or None, default=None
            Its values are never used. If there is one, this table fixes the dtypes that come out
            of :meth:`transform`.
        sample_weight : array of shape (n_people,), default=None
            Passed to an imputer that takes weights.

        Returns
        -------
        self
        """
        self._fit(self._in_memory(X, sample_weight), y, sample_weight)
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
            imputed = impute_with(self, X)
        is_new = self._checksum is None or imputed.encoded.checksum != self._checksum
        return self._collect(imputed, messages, is_new=is_new)

    @unless_frozen(_impute_only)
    def fit_impute(self, X: Table, y: object = None, sample_weight: Any = None) -> Imputations:
        """Return ``fit(X).impute(X)``, reading the table only once.

        Inside a ``FrozenEstimator``, it only imputes.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : array or None, default=None
            Its values are never used. If there is one, this table fixes the dtypes that come out
            of :meth:`transform`.
        sample_weight : array of shape (n_people,), default=None
            Passed to an imputer that takes weights.

        Returns
        -------
        Imputations
            The m completed tables.
        """
        if self._is_lazy(X):
            return self.fit(X, y, sample_weight).impute(X)
        encoded = self._fit(X, y, sample_weight)
        with captured_warnings() as messages:
            imputed = _workers_of(self).impute(_fits_of(self), encoded)
        check = None
        if self.check_model:
            with single_threaded():
                check = check_model(self.imputers_, encoded)
        if check is not None and check.advice:
            warn(check.advice)
        return self._collect(imputed, messages, is_new=False, check=check)

    def transform(self, X: Table) -> Table:
        """Fill each missing cell with the mean of its m draws, or their mode for labels.

        This table is for prediction, not for inference: use :meth:`impute` for that. With this
        package's imputers, a row gets the same values in any batch.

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
        return self._shape_output(impute_for_models(self, X).average(), X)

    def fit_transform(self, X: Table, y: object = None, sample_weight: Any = None) -> Table:
        """Return ``fit(X).transform(X)``, reading the table only once.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : array or None, default=None
            Its values are never used. If there is one, this table fixes the dtypes that come out
            of :meth:`transform`.
        sample_weight : array of shape (n_people,), default=None
            Passed to an imputer that takes weights.

        Returns
        -------
        array or data frame of shape (n_people, n_columns)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        if self._is_lazy(X):
            return self.fit(X, y, sample_weight).transform(X)
        encoded = self._fit(X, y, sample_weight)
        imputed = _workers_of(self).impute(_fits_of(self), encoded.for_prediction())
        return self._shape_output(replace(imputed, fixed=self._fixed_columns).average(), X)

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
        return -multiple_masked_loss(self, "rps", self._in_memory(X))

    def set_params(self, **params: Any) -> Self:
        """Set the parameters, as in scikit-learn.

        Parameters
        ----------
        **params
            Those of the imputer begin with ``imputer__``. They can set the default imputer's too.

        Returns
        -------
        self
        """
        sets_inner = any(name.startswith("imputer__") for name in params)
        if sets_inner and params.get("imputer", self.imputer) is None:
            params["imputer"] = JointItemImputer()
        return super().set_params(**params)

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the routing: ``fit`` asks for ``sample_weight`` if it or its imputer requests it.

        Returns
        -------
        MetadataRequest
        """
        request = super().get_metadata_routing()
        inner = weight_request(self.imputer)
        if inner and not request.fit.requests.get("sample_weight"):
            request.fit.add_request(param="sample_weight", alias=inner)
        return request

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
        names = super().get_feature_names_out(input_features)
        added = fit_of(self.imputers_[0]).indicator_names(names)
        return np.array([*names, *added], dtype=object)

    def _codebook(self) -> Codebook:
        return codebook_of(imputer_of(self))

    def _is_lazy(self, X: Any) -> bool:
        # Someone else's imputer would repeat its random numbers in every partition.
        return super()._is_lazy(X) and info_of(imputer_of(self)) is not None

    def _for_partition(self, number: int) -> Self:
        other = copy.copy(self)  # Its seeds stay: a prediction does not depend on the partition.
        other.n_jobs = None
        other.verbose = 0
        return other

    def _fit(self, X: Table, y: object, sample_weight: Any) -> EncodedTable:
        """Fit the clones, and return the table as they read it."""
        if hasattr(self, "imputers_"):
            del self.imputers_
        check_scalar(self.n_imputations, "n_imputations", Integral, min_val=1)
        check_scalar(self.check_model, "check_model", (bool, np.bool_))
        template = clone(imputer_of(self))
        self._seeds = child_seeds(draw_seed(self.random_state), self.n_imputations)
        with captured_warnings() as self._warnings:
            table = validate_table(self, X, reset=True)
            with single_threaded():
                prepared = prepare_clones(template, table, sample_weight)
                encoded = prepared.encode_training(table)
            fits = _workers_of(self).draw(prepared, self._seeds)
            warn_unless_converged(fits)
        self._checksum = encoded.checksum
        self._optional_column = fits[0].optional_column
        self._fixed_columns = None if y is None else fits[0].fix_columns(table)
        self.passed_through_: dict[Hashable, str] = fits[0].passed_through
        self.imputers_: list[Any] = [
            estimator_of(fit, template, seed) for fit, seed in zip(fits, self._seeds, strict=True)
        ]
        return encoded

    def _collect(
        self,
        imputed: ImputedCells,
        messages: list[str],
        *,
        is_new: bool,
        check: ModelCheck | None = None,
    ) -> Imputations:
        """Store the imputed values with how they were made. A table ``is_new`` unless fitted."""
        summary = fit_of(self.imputers_[0]).summary()
        models = summary.diagnostics.values()
        table = imputed.encoded.table_to_fill()
        with captured_warnings() as later_messages:
            if imputed.lack_variation(summary):
                warn(
                    f"All {len(self.imputers_)} completed tables are equal, so pooled standard "
                    f"errors will be too small. {why_tables_are_equal(summary)}"
                )
            book = codebook_of(self.imputers_[0])
        book = without_items(book, column_names(table), self.passed_through_)
        if is_new:
            book = imputed.encoded.pin_codebook(book)
        book = expand_patterns(book, column_names(table))
        run = Run(
            method=info_of(self.imputers_[0]),
            imputer=clone(imputer_of(self)),
            codebook=book,
            seed=int(self.random_state) if isinstance(self.random_state, Integral) else None,
            clone_seeds=self._seeds,
            fitted_apart=is_new,
            has_occasions=summary.has_occasions,
            shrinkage=max(model.shrinkage for model in models),
            effective_shrinkage=max(model.effective_shrinkage for model in models),
            kept_analyses=summary.kept_analyses,
            warnings=list(dict.fromkeys([*self._warnings, *messages, *later_messages])),
            model_check=check,
            chains=chains_of_clones(self.imputers_),
        )
        store = Store.from_table(table, imputed.by_fit, self._seeds)
        return from_store(replace(store, runs=(run,)), book)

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


def impute_with(multiple: MultipleImputer, X: Table) -> ImputedCells:
    """Return each fitted clone's values for a table, without the warnings on inference."""
    check_is_fitted(multiple)
    fits = _fits_of(multiple)
    encoded = fits[0].encode(check_rows(multiple, X))
    return _workers_of(multiple).impute(fits, encoded)


def impute_for_models(
    multiple: MultipleImputer, X: Table, *, is_training: bool = False
) -> ImputedCells:
    """Return the same for the next step of a prediction, in any dtypes that ``fit`` has fixed.

    A row gets the values that it would get alone. Only identical training rows get other draws.
    """
    check_is_fitted(multiple)
    fits = _fits_of(multiple)
    encoded = fits[0].encode(read_rows(multiple, X))
    workers = _workers_of(multiple)
    if not is_training:
        encoded = encoded.for_prediction()
        if len(encoded.table) <= _FEW_ROWS:
            workers = replace(workers, n_jobs=1, shows_progress=False)
    return replace(workers.impute(fits, encoded), fixed=fixed_columns_of(multiple))


def multiple_masked_loss(multiple: MultipleImputer, metric: str, X: Table) -> float:
    """Hide some of a table's answers, and measure how well the m draws recover them."""
    check_is_fitted(multiple)
    table = read_rows(multiple, X)
    ours = [fit for fit in _fits_of(multiple) if isinstance(fit, MethodFit)]
    if ours:
        return ours[0].encode(table).masked_loss(ours, metric)

    def complete(masked: Table) -> Iterator[Table]:
        return impute_with(multiple, masked).tables(with_indicators=False)

    return masked_loss(multiple, metric, table, complete)


def _fits_of(multiple: MultipleImputer) -> list[Fit]:
    return [fit_of(imputer) for imputer in multiple.imputers_]


def _workers_of(multiple: MultipleImputer) -> Workers:
    imputer = imputer_of(multiple)
    info = info_of(imputer)
    # With clusters or declared analyses, most of the time goes to each imputation alone.
    book = check_codebook(imputer.codebook) if isinstance(imputer, JointItemImputer) else None
    goes_side_by_side = book is not None and not book.analyses and book.cluster is None
    return Workers(
        n_jobs=multiple.n_jobs,
        shows_progress=bool(multiple.verbose),
        prefer_threads=info is not None and info.releases_gil,
        n_side_by_side=N_LANES if goes_side_by_side else 1,
    )


def _long_partition(multiple: MultipleImputer, part: Table, number: int) -> Table:
    """Return a partition's blocks 0 to m. Its ``.id`` differs from every other partition's."""
    multiple = for_partition(multiple, number)
    multiple.imputers_ = [for_partition(imputer, number) for imputer in multiple.imputers_]
    imputed = impute_with(multiple, part)
    missing_rows = {cells.position: cells.rows for cells in imputed.by_fit[0]}
    original = blank_cells(imputed.encoded.table_to_fill(), missing_rows)
    long = stack_blocks([original, *imputed.tables(with_indicators=False)], "mice")
    long[".id"] += number * _IDS_PER_PARTITION
    return long
