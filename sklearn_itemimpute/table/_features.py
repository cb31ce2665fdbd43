"""Record and check an estimator's input columns."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from sklearn_itemimpute._utils.messages import listing
from sklearn_itemimpute._utils.typing import Table
from sklearn_itemimpute.table._reading import as_table, column_names, is_frame


def validate_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Table:
    """Return ``X`` as a table, setting or checking ``n_features_in_`` and the column names."""
    table = as_table(X)
    names = column_names(table)
    all_text = all(type(name) is str for name in names)
    # scikit-learn refuses a mix of text and other names, and ignores names that are not text.
    checked = table if all_text else np.empty((1, len(names)))
    validate_data(estimator, checked, reset=reset, skip_check_array=True)
    if is_frame(table) and all_text and not hasattr(estimator, "feature_names_in_"):
        # Fitted without names: the output must carry those of get_feature_names_out.
        table = nw.from_native(table).rename({n: f"x{i}" for i, n in enumerate(names)}).to_native()
    other_names = names if is_frame(table) and not all_text else None
    if reset:
        estimator._other_names = other_names
    elif None not in (other_names, estimator._other_names) and names != estimator._other_names:
        raise ValueError(
            f"The columns are {listing(names)}, but in fit they were "
            f"{listing(estimator._other_names)}. Pass the same columns in the same order."
        )
    return table
