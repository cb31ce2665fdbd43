"""The m completed versions of one table."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal, TypeVar, overload

from sklearn_itemimpute._utils import (
    RandomState,
    Table,
    check_choice,
    is_number,
    make_generator,
    run_tasks_or_fall_back,
)
from sklearn_itemimpute.codebook import (
    Codebook,
    check_codebook,
    expand_patterns,
    keep_skip_rules,
    pin_columns,
    spare_from_codes,
)
from sklearn_itemimpute.design import Scoring, blank_codes
from sklearn_itemimpute.multiple._deriving import (
    add_scores,
    assign_columns,
    filter_rows,
    rows_that_meet,
    warn_of_copied_codes,
)
from sklearn_itemimpute.multiple._flattening import formula_of, warn_of_flattening
from sklearn_itemimpute.multiple._imputed_study import ImputedStudy
from sklearn_itemimpute.multiple._joining import join_stores
from sklearn_itemimpute.multiple._long import (
    INDEX_COLUMNS,
    Style,
    require_one_shape,
    stack_blocks,
    unstack_blocks,
)
from sklearn_itemimpute.multiple._model_check import ModelCheck
from sklearn_itemimpute.multiple._reference import shift_to_reference
from sklearn_itemimpute.multiple._shifting import shift_imputed
from sklearn_itemimpute.multiple._store import Store, only_rows
from sklearn_itemimpute.table import pin_keying, table_like

Result = TypeVar("Result")


class Imputations(Sequence[Table]):
    """A sequence of m completed tables.

    It stores the original table once, plus the imputed values, and builds a completed table each
    time one is asked for. Get one from :meth:`MultipleImputer.fit_impute` or :meth:`from_long`.
    Methods such as :meth:`filter` return a new one, which shares that storage.

    Attributes
    ----------
    original : array or data frame
        A copy of the table with its missing values. After :meth:`filter`, it has the rows that any
        imputation keeps.
    filled : array or data frame
        Booleans, shaped like ``original``: which cells were imputed.
    codebook : Codebook
        The scales and reversed keys that the pooled psychometrics use.
    model_check : ModelCheck or None
        How well the imputation model suits the data. None if the check did not run: see
        ``check_model`` in :class:`MultipleImputer`. A long file does not hold it.

    See Also
    --------
    MultipleImputer : Makes them.
    sklearn_itemimpute.inference.pool_models : Fits a model to each table, and pools the results.
    sklearn_itemimpute.io.write_imputations : Writes them to a file.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_itemimpute import MultipleImputer, TwoWayImputer
    >>> survey = pd.DataFrame({"q1": [1, 2, 4, 5], "q2": [2, None, 3, 5]})
    >>> imputer = MultipleImputer(TwoWayImputer(), n_imputations=5, random_state=0)
    >>> imputations = imputer.fit_impute(survey)
    >>> imputations
    Imputations(5 tables of 4 rows x 2 columns, 1 cells filled)
    >>> imputations[0].shape
    (4, 2)
    """

    codebook: Codebook
    _store: Store

    def __init__(self) -> None:
        raise TypeError("Get Imputations from MultipleImputer.fit_impute or Imputations.from_long.")

    @property
    def original(self) -> Table:
        """A copy of the table with its missing values."""
        return self._store.original()

    @property
    def filled(self) -> Table:
        """Booleans, shaped like ``original``: which cells were imputed."""
        store = self._store
        return only_rows(table_like(store.table, store.is_filled(), store.names), store.visible)

    @property
    def model_check(self) -> ModelCheck | None:
        """How well the imputation model suits the data. Of joined runs, it is the worst one's."""
        checks = [run.model_check for run in self._store.runs if run.model_check is not None]
        return max(checks, key=lambda check: check.flagged.sum(), default=None)

    def __len__(self) -> int:
        return len(self._store)

    @overload
    def __getitem__(self, index: int) -> Table: ...

    @overload
    def __getitem__(self, index: slice) -> "Imputations": ...

    def __getitem__(self, index: int | slice) -> Table:
        if isinstance(index, slice):
            return from_store(self._store.choose(range(len(self))[index]), self.codebook)
        return self._store.completed(index)

    def __repr__(self) -> str:
        store = self._store
        visible = store.visible
        counts = [int(is_kept.sum()) for is_kept in store.kept] or [0]
        n_rows = " to ".join(map(str, sorted({min(counts), max(counts)})))
        n_filled = sum(visible[rows].sum() for rows in store.missing_rows().values())
        return (
            f"Imputations({len(self)} tables of {n_rows} rows x {len(store.names)} columns, "
            f"{n_filled} cells filled)"
        )

    def filter(self, condition: Any) -> "Imputations":
        """Keep the rows that meet a condition.

        Reverse-scoring still uses each item's range in the whole table. For that to hold in a
        long file too, the result's ``codebook`` lists them with their categories.

        Parameters
        ----------
        condition : callable, or booleans with one value per row of ``original``
            A function gets each completed table, and returns a mask. If it looks at imputed
            cells, the rows may differ between imputations. A polars expression works too.

        Returns
        -------
        Imputations

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_itemimpute import MultipleImputer
        >>> survey = pd.DataFrame({"q1": [1, 2, 4, 5], "q2": [2, None, 3, 5]})
        >>> imputations = MultipleImputer(random_state=0).fit_impute(survey)
        >>> imputations.filter(lambda table: table["q1"] < 5)
        Imputations(20 tables of 3 rows x 2 columns, 1 cells filled)
        """
        book = pin_keying(self.codebook, self._store.reference())
        return from_store(filter_rows(self._store, condition), book)

    def assign(self, /, **columns: Any) -> "Imputations":
        """Compute columns in each completed table.

        A new column is not an item, unless :meth:`with_codebook` makes it one. A cell of it counts
        as imputed where the imputations disagree on it, and is then empty in ``original``. A
        function sees any codes that the table still holds, but a new column has no codes.

        Parameters
        ----------
        **columns : callable, or values
            A function gets each completed table, with the columns named before it, and returns
            one value per row. A polars expression works too. A column of that name is replaced.
            An array has no names, so its new columns go on the right.

        Returns
        -------
        Imputations

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_itemimpute import MultipleImputer
        >>> survey = pd.DataFrame({"q1": [1, 2, 4, 5], "q2": [2, None, 3, 5]})
        >>> imputations = MultipleImputer(random_state=0).fit_impute(survey)
        >>> imputations.assign(gain=lambda table: table["q2"] - table["q1"])
        Imputations(20 tables of 4 rows x 3 columns, 2 cells filled)
        """
        book = pin_columns(self.codebook, self._store.names)
        store = assign_columns(self._store, columns)
        warn_of_copied_codes(store, book, len(self._store.names))
        return from_store(store, book)

    def with_scores(
        self, statistic: Literal["mean", "sum"] = "mean", *, min_answered: int | float | None = None
    ) -> "Imputations":
        """Add a column per scale, with its score as :class:`ScaleScorer` gives it.

        Parameters
        ----------
        statistic : {"mean", "sum"}, default="mean"
            How a person's items are combined, after reverse-scoring.
        min_answered : int or float, default=None
            For people with not-applicable cells, as in :class:`ScaleScorer`.

        Returns
        -------
        Imputations
            A score counts as imputed wherever one of its items was.

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_itemimpute import Codebook, MultipleImputer
        >>> survey = pd.DataFrame({"q1": [1, 2, 4, 5], "q2": [2, None, 3, 5]})
        >>> imputations = MultipleImputer(random_state=0).fit_impute(survey)
        >>> book = Codebook(scales={"calm": ["q1", "q2"]})
        >>> float(imputations.with_codebook(book).with_scores("sum")[0]["calm"][0])
        3.0
        """
        book = pin_columns(self.codebook, self._store.names)
        scoring = Scoring.from_options(statistic, min_answered, book)
        return from_store(add_scores(self._store, book, scoring), book)

    def shift(
        self,
        delta: float,
        *,
        columns: Any = None,
        where: Any = None,
        random_state: RandomState = None,
    ) -> "Imputations":
        """Move the imputed answers, as if those who skipped would have answered otherwise.

        This is a delta adjustment. Answers stay valid. They are rounded at random, and where some
        stop at the end of their scale, the others move further. The missing values of ``derived``
        columns are computed anew.

        Parameters
        ----------
        delta : float
            The mean change in points, in the direction of the scale: a reversed item moves the
            other way.
        columns : list of items or scales, default=None
            By default the ordered items of all scales, except filter questions and those that
            belong to the person or the cluster.
        where : callable, or booleans, default=None
            The rows whose imputed answers move, as in :meth:`filter`. By default all.
        random_state : int, RandomState, Generator or None, default=None
            Fixes the rounding.

        Returns
        -------
        Imputations

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_itemimpute import MultipleImputer
        >>> survey = pd.DataFrame({"q1": [1, 2, 4, 5], "q2": [2, None, 3, 5]})
        >>> imputations = MultipleImputer(random_state=0).fit_impute(survey)
        >>> higher = imputations.shift(0.5, columns=["q2"], random_state=0)
        >>> bool(pd.concat(higher)["q2"].mean() > pd.concat(imputations)["q2"].mean())
        True
        """
        if not (is_number(delta) and math.isfinite(delta)):
            raise TypeError(f"delta must be one finite number of points; got {delta!r}.")
        store = self._store
        rng = make_generator(random_state)
        rows = store.kept if where is None else rows_that_meet(store, where, "shift's where")
        shifted = shift_imputed(store, self.codebook, float(delta), columns, rows, rng)
        return from_store(shifted, self.codebook)

    def shift_to_reference(
        self,
        group: Any,
        *,
        method: Literal["jump", "increments"] = "jump",
        where: Any = None,
        random_state: RandomState = None,
    ) -> "Imputations":
        """Move the visits after a person's last attended one, as if their treatment had ended.

        This is reference-based imputation (Carpenter, Roger & Kenward, 2013). It needs the arms in
        the codebook's ``by``, and its ``person`` and ``wave``. Skipped items, and missed visits
        after which the person came back, stay missing at random. So does the reference group.

        Parameters
        ----------
        group : value of ``by``, or a tuple if that has several columns
            The reference, such as the control arm.
        method : {"jump", "increments"}, default="jump"
            With "jump", people lose at once all that their arm has over the reference. With
            "increments", they keep what it had at their last visit, but gain no more.
        where : callable, or booleans, default=None
            Move only these rows, as in :meth:`filter`, such as of those who left for side effects.
        random_state : int, RandomState, Generator or None, default=None
            Fixes the arms' means, which are drawn anew for each imputation, and the rounding.

        Returns
        -------
        Imputations

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> from sklearn_itemimpute import Codebook, JointItemImputer, MultipleImputer
        >>> trial = pd.DataFrame({"id": np.arange(120) // 2, "visit": [0, 1] * 60})
        >>> trial["arm"] = np.where(trial["id"] < 30, "placebo", "drug")
        >>> trial["pain"] = np.random.default_rng(0).normal(size=120)
        >>> trial.loc[(trial["visit"] == 1) & (trial["id"] % 3 == 0), "pain"] = np.nan
        >>> book = Codebook(items=["pain"], person="id", wave="visit", by="arm")
        >>> imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(trial)
        >>> imputations.shift_to_reference("placebo", random_state=0)
        Imputations(20 tables of 120 rows x 4 columns, 20 cells filled)
        """
        check_choice("method", method, ("jump", "increments"))
        store = self._store
        rng = make_generator(random_state)
        source = "shift_to_reference's where"
        rows = store.kept if where is None else rows_that_meet(store, where, source)
        shifted = shift_to_reference(store, self.codebook, group, method, rows, rng)
        return from_store(shifted, self.codebook)

    def with_codebook(self, codebook: Codebook | None) -> "Imputations":
        """Describe the same completed tables anew, as with other scales. Nothing is imputed again.

        Parameters
        ----------
        codebook : Codebook or None
            If it lacks ``missing``, ``not_applicable``, ``applies_if`` or ``min_answered``, the
            present one stays in force.

        Returns
        -------
        Imputations
        """
        book = keep_skip_rules(check_codebook(codebook), self.codebook, self._store.names)
        return from_store(self._store, book)

    @classmethod
    def concat(cls, runs: Iterable["Imputations"]) -> "Imputations":
        """Join runs on one table, to have more imputations.

        Parameters
        ----------
        runs : list of Imputations
            With the same table and codebook, and each with its own ``random_state``.
            An imputation that repeats one of another run is refused.

        Returns
        -------
        Imputations

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_itemimpute import Imputations, MultipleImputer
        >>> survey = pd.DataFrame({"q1": [1, 2, 4, 5], "q2": [2, None, 3, 5]})
        >>> imputations = MultipleImputer(random_state=0).fit_impute(survey)
        >>> more = MultipleImputer(random_state=1).fit_impute(survey)
        >>> len(Imputations.concat([imputations, more]))
        40
        """
        runs = [] if isinstance(runs, Imputations) else list(runs)
        if not runs or not all(isinstance(run, Imputations) and len(run) for run in runs):
            raise TypeError("concat takes a list of Imputations, such as [first_run, second_run].")
        joined = join_stores([study_of(run).store for run in runs])
        if any(run.codebook != runs[0].codebook for run in runs):
            raise ValueError(
                "The runs have different codebooks. Give them one, with with_codebook."
            )
        return from_store(joined, runs[0].codebook)

    def map(
        self,
        func: Callable[[Table], Result],
        n_jobs: int | None = None,
        *,
        blank_codes: bool = False,
    ) -> list[Result]:
        """Apply an analysis to each completed table.

        If it returns a statsmodels fit with a product, a curve, a random slope or a hazard ratio
        that the codebook's ``analyses`` did not declare, a warning gives the line to add.

        Parameters
        ----------
        func : callable
            Takes a completed table.
        n_jobs : int, default=None
            The number of joblib workers.
        blank_codes : bool, default=False
            Empty the cells that hold one of the codebook's ``not_applicable`` or ``missing``
            codes, which a model would otherwise fit as numbers.

        Returns
        -------
        list
            The m results, in order.

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_itemimpute import MultipleImputer
        >>> survey = pd.DataFrame({"q1": [1, 2, 4, 5], "q2": [2, None, 3, 5]})
        >>> imputations = MultipleImputer(random_state=0).fit_impute(survey)
        >>> imputations.map(lambda table: int(table["q2"].count()))[:3]
        [4, 4, 4]
        """
        book = self.codebook if blank_codes else None
        tasks = [(func, self._store.choose([index]), book, index + 1) for index in range(len(self))]
        results = run_tasks_or_fall_back(_analyse, tasks, n_jobs=n_jobs)
        formula = formula_of(results[0], self._store, self.codebook) if results else None
        if formula:
            warn_of_flattening(self._store, self.codebook, formula)
        return results

    def to_long(self, style: Style = "mice") -> Table:
        """Stack the original, as block 0, and the m completed tables in one frame.

        In block 0 every filled cell is null, even one that held a missing code, since that is
        how other programs find the missing values. They also need the same rows in every block, so
        imputations that differ in those are refused. A follow-up item is empty in the blocks where
        its imputed filter question skips it.

        Parameters
        ----------
        style : {"mice", "spss", "stata"}, default="mice"
            The index columns: ``.imp`` and ``.id`` for R's ``mice::as.mids``, ``Imputation_``
            for SPSS, or ``_mj`` and ``_mi`` for Stata's ``mi import ice``.

        Returns
        -------
        data frame
            Of the original's library. An array gives a pandas frame with columns x0, x1, ...

        Examples
        --------
        >>> import pandas as pd
        >>> from sklearn_itemimpute import MultipleImputer
        >>> survey = pd.DataFrame({"q1": [1, 2, 4, 5], "q2": [2, None, 3, 5]})
        >>> imputations = MultipleImputer(random_state=0).fit_impute(survey)
        >>> imputations.to_long().head(2)
           .imp  .id  q1   q2
        0     0    1   1  2.0
        1     0    2   2  NaN
        """
        require_one_shape(self._store)
        return stack_blocks([study_of(self).incomplete_table(), *self], style)

    @classmethod
    def from_long(cls, long: Table, codebook: Codebook | None = None) -> "Imputations":
        """Rebuild the imputations from a long frame in any of the three styles.

        Parameters
        ----------
        long : pandas or polars frame
            What :meth:`to_long` returned, or a long file that has been read.
        codebook : Codebook, default=None
            The questionnaire, which a long table does not hold.

        Returns
        -------
        Imputations

        Examples
        --------
        >>> import pandas as pd
        >>> long = pd.DataFrame({".imp": [0, 0, 1, 1, 2, 2], "q1": [1, None, 1, 2, 1, 3]})
        >>> Imputations.from_long(long)
        Imputations(2 tables of 2 rows x 1 columns, 1 cells filled)
        """
        index = {name for names in INDEX_COLUMNS.values() for name in names}
        names = [name for name in getattr(long, "columns", ()) if name not in index]
        book = expand_patterns(check_codebook(codebook), names)
        may_be_blank = [*(book.applies_if or ()), *(book.derived or ())]
        original, imputed = unstack_blocks(long, may_be_blank)
        return from_store(Store.from_table(original, imputed, [None] * len(imputed)), book)


def study_of(imputations: Imputations) -> ImputedStudy:
    """Return what lies behind them."""
    return ImputedStudy(imputations._store, imputations.codebook)  # noqa: SLF001


def imputations_of(study: ImputedStudy) -> Imputations:
    """Return the imputations that a study holds."""
    imputations = Imputations.__new__(Imputations)
    imputations._store = study.store  # noqa: SLF001
    names = study.store.names
    # A column that is computed afterwards holds values, even if one of them equals a code.
    computed = names[study.store.table.shape[1] :]
    imputations.codebook = spare_from_codes(expand_patterns(study.codebook, names), names, computed)
    return imputations


def from_store(store: Store, codebook: Codebook) -> Imputations:
    """Return the imputations that a store holds."""
    return imputations_of(ImputedStudy(store, codebook))


def _analyse(func: Callable[[Table], Any], store: Store, book: Codebook | None, number: int) -> Any:
    table = store.completed(0)
    try:
        return func(table if book is None else blank_codes(table, book))
    except Exception as error:
        error.add_note(f"This was in imputation {number}.")
        raise
