"""The checks of the contract that every imputer keeps."""

import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import joblib
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_itemimpute._utils import FloatArray, ItemImputeWarning, require
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.imputers import BaseItemImputer
from sklearn_itemimpute.multiple import MultipleImputer

_FILL_OPTIONS = ("draw", "mode", "mean")


def check_imputer(imputer: BaseItemImputer) -> None:
    """Check that an imputer keeps the contract, on small tables with missing values.

    scikit-learn's ``check_estimator`` hardly ever feeds NaN, so it says little about imputing.
    These checks say nothing about accuracy.

    Parameters
    ----------
    imputer : BaseItemImputer
        Unfitted. The checks set its ``codebook``, ``fill`` and ``random_state``.

    Raises
    ------
    AssertionError
        Naming each check that failed, and why.

    See Also
    --------
    imputer_checks : The same checks, as a list.
    sklearn_itemimpute.BaseItemImputer : The class to extend.

    Examples
    --------
    >>> from sklearn_itemimpute import TwoWayImputer
    >>> from sklearn_itemimpute.evaluation import check_imputer
    >>> check_imputer(TwoWayImputer())
    """
    if not isinstance(imputer, BaseItemImputer):
        raise TypeError(f"Pass an instance of a subclass of BaseItemImputer; got {imputer!r}.")
    failures = {}
    for check in imputer_checks():
        try:
            check(imputer)
        except Exception as error:
            failures[check.__name__] = error
    if failures:
        lines = [f"{type(imputer).__name__} breaks the imputer contract."]
        for name, failure in failures.items():
            message = " ".join(str(failure).split())
            lines.append(f"{name}: {type(failure).__name__}: {message[:300]}")
        first_failure = next(iter(failures.values()))
        raise AssertionError("\n".join(lines)) from first_failure


def imputer_checks() -> list[Callable[[BaseItemImputer], None]]:
    """Return the checks of :func:`check_imputer`, to run as separate tests.

    Returns
    -------
    list of callable
        Each takes an unfitted imputer, and raises if it breaks the contract.

    See Also
    --------
    check_imputer : Run them all.

    Examples
    --------
    >>> from sklearn_itemimpute import TwoWayImputer
    >>> from sklearn_itemimpute.evaluation import imputer_checks
    >>> for check in imputer_checks():
    ...     check(TwoWayImputer())
    """
    return [
        check_parameters_are_passed_on,
        check_missing_values_get_valid_answers,
        check_every_kind_of_item_is_imputed,
        check_awkward_tables_are_completed,
        check_frames_keep_their_form,
        check_the_seed_fixes_the_draws,
        check_transform_changes_no_state,
        check_point_imputations_ignore_other_rows,
        check_draws_ignore_other_rows,
        check_identical_rows_get_independent_draws,
        check_clones_do_not_affect_each_other,
    ]


def check_parameters_are_passed_on(imputer: BaseItemImputer) -> None:
    """``codebook``, ``fill`` and ``random_state`` reach the base class."""
    given = {"codebook": Codebook(missing=[99]), "fill": "mode", "random_state": 7}
    parameters = imputer.get_params(deep=False) | given
    kept = type(imputer)(**parameters).get_params()
    lost = [name for name, value in given.items() if kept[name] != value]
    if lost:
        raise AssertionError(f"__init__ does not pass {', '.join(lost)} on to the base class.")


def check_missing_values_get_valid_answers(imputer: BaseItemImputer) -> None:
    """Answers come back exactly, the input is untouched, and imputed values are valid."""
    for fill in _FILL_OPTIONS:
        completed = _complete(_configured(imputer, fill=fill), _likert_items())
        assert_array_equal(
            completed, completed.clip(1, 5), "An imputed value is outside the item's range."
        )
        if fill != "mean":
            assert_array_equal(
                completed, completed.round(), "An imputed value is between two categories."
            )


def check_every_kind_of_item_is_imputed(imputer: BaseItemImputer) -> None:
    """Binary, continuous and wide-ranging items are imputed, and nominal ones if so declared."""
    X = _likert_items(n_items=6)
    X[:, 0] = np.floor(X[:, 0] / 3)  # Binary.
    X[:, 1] += np.linspace(0, 0.9, len(X))  # Continuous.
    X[:, 2] = 1000 * X[:, 2] + np.arange(len(X))  # Whole numbers of a wide range.
    X[:, 5] = np.arange(len(X)) % 2  # A complete covariate.
    nominal = [3] if imputer.info.unordered_labels else None
    book = Codebook(covariates=[5], nominal=nominal)
    for fill in _FILL_OPTIONS:
        _complete(_configured(imputer, codebook=book, fill=fill), X)


def check_awkward_tables_are_completed(imputer: BaseItemImputer) -> None:
    """Empty rows and items, constant and copied items, and more items than people all work."""
    degenerate = _likert_items(n_items=6)
    degenerate[:, 1] = degenerate[:, 0]
    degenerate[:, 2] = 3
    degenerate[:, 3] = np.nan
    degenerate[0] = np.nan
    wide = _likert_items(10, n_items=24)
    complete = np.nan_to_num(_likert_items(), nan=3)
    for fill in _FILL_OPTIONS:
        for X in (degenerate, wide, complete):
            _complete(_configured(imputer, fill=fill), X)


def check_frames_keep_their_form(imputer: BaseItemImputer) -> None:
    """Frames keep their index, names and dtypes. Without pandas this checks nothing."""
    if find_spec("pandas") is not None:
        pandas = require("pandas", "pandas")
        frame = pandas.DataFrame(_likert_items(), columns=list("abcd"), index=range(80, 0, -1))
        frame = frame.astype("Int8")
        completed = _configured(imputer).fit_transform(frame)
        pandas.testing.assert_frame_equal(completed.mask(frame.isna()), frame)


def check_the_seed_fixes_the_draws(imputer: BaseItemImputer) -> None:
    """One seed gives one result, and another seed another."""
    X = _likert_items()
    first = _configured(imputer).fit_transform(X)
    same_seed = _configured(imputer).fit(X).transform(X)
    assert_array_equal(same_seed, first, "Draw only from rng.")
    other_seed = _configured(imputer, random_state=1).fit_transform(X)
    if np.array_equal(other_seed, first):
        raise AssertionError("Two seeds gave the same table. With fill='draw', draw from rng.")


def check_transform_changes_no_state(imputer: BaseItemImputer) -> None:
    """``transform`` never refits, and repeats exactly."""
    fitted = _configured(imputer).fit(_likert_items())
    state = joblib.hash(vars(fitted))
    first = fitted.transform(_likert_items(seed=1))
    fitted.transform(_likert_items(seed=2))
    if joblib.hash(vars(fitted)) != state:
        raise AssertionError("transform changed the imputer. Learn in _fit, not in _impute.")
    assert_array_equal(fitted.transform(_likert_items(seed=1)), first, "transform does not repeat.")


def check_point_imputations_ignore_other_rows(imputer: BaseItemImputer) -> None:
    """For "mode" and "mean", a row gets the same alone as among others."""
    new = _likert_items(12, missing=0.4, seed=1)
    for fill in ("mode", "mean"):
        fitted = _configured(imputer, fill=fill).fit(_likert_items())
        alone = np.vstack([fitted.transform(row[None]) for row in new])
        message = f"With fill={fill!r}, a row's result depends on the other rows, or is random."
        assert_allclose(fitted.transform(new), alone, rtol=0, atol=1e-10, err_msg=message)


def check_draws_ignore_other_rows(imputer: BaseItemImputer) -> None:
    """Draws are the same for a row alone, among other rows, and in any order."""
    fitted = _configured(imputer).fit(_likert_items())
    new = _likert_items(40, missing=0.4, seed=1)
    # Identical rows must get different draws, so only one of each is kept.
    _, distinct_rows = np.unique(np.nan_to_num(new), axis=0, return_index=True)
    new = new[distinct_rows]
    alone = np.vstack([fitted.transform(row[None]) for row in new])
    message = "A row's draws depend on the other rows of the call."
    assert_array_equal(fitted.transform(new), alone, message)
    assert_array_equal(fitted.transform(new[::-1])[::-1], alone, message)


def check_identical_rows_get_independent_draws(imputer: BaseItemImputer) -> None:
    """Identical rows, even empty ones, get different draws, which other rows do not change."""
    fitted = _configured(imputer).fit(_likert_items(200))
    low_rows = np.full((50, 4), 1)
    high_rows = np.full((50, 4), 5)
    for row in ([np.nan, 3, 3, 4], [np.nan] * 4):
        identical = np.tile(row, (200, 1))
        among_low = fitted.transform(np.vstack([low_rows, identical]))[len(low_rows) :]
        among_high = fitted.transform(np.vstack([high_rows, identical]))[len(high_rows) :]
        if np.ptp(among_low[:, 0]) == 0:
            raise AssertionError("Identical rows all got the same draw. Draw once per cell.")
        assert_array_equal(among_low, among_high, "A row's draws depend on the other rows.")


def check_clones_do_not_affect_each_other(imputer: BaseItemImputer) -> None:
    """Under ``MultipleImputer``, each table is what its clone gives alone."""
    X = _likert_items()
    multiple = MultipleImputer(
        _configured(imputer), n_imputations=3, random_state=0, check_model=False
    )
    while_fitting = multiple.fit_impute(X)
    after_fitting = multiple.impute(X)
    message = "The clones affect each other. In _fit, change nothing that _fit_shared made."
    for fitted, first, second in zip(multiple.imputers_, while_fitting, after_fitting, strict=True):
        alone = clone(fitted).fit_transform(X)
        assert_array_equal([first, second], [alone, alone], message)


def _configured(imputer: BaseItemImputer, **parameters: Any) -> BaseItemImputer:
    usual = {"codebook": None, "fill": "draw", "random_state": 0}
    return clone(imputer).set_params(**(usual | parameters))


def _likert_items(
    n_people: int = 80, n_items: int = 4, missing: float = 0.15, seed: int = 0
) -> FloatArray:
    rng = np.random.default_rng(seed)
    trait = rng.normal(size=(n_people, 1))
    noise = 0.7 * rng.normal(size=(n_people, n_items))
    opinions = trait + noise
    answers = np.rint(3 + opinions).clip(1, 5)
    is_missing = rng.random(answers.shape) < missing
    return np.where(is_missing, np.nan, answers)


def _complete(imputer: BaseItemImputer, X: FloatArray) -> FloatArray:
    """Impute the table, and check that it is completed and that nothing else changes."""
    before = X.copy()
    answered = ~np.isnan(X)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ItemImputeWarning)
        completed = imputer.fit_transform(X)
    assert_array_equal(X, before, "The input was changed.")
    assert_array_equal(completed[answered], X[answered], "An answer was changed.")
    assert_array_equal(np.isfinite(completed), True, "A missing value was not imputed.")
    return completed
