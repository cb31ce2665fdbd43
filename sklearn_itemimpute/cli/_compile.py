"""Fill the cache of compiled code, so that no later process waits for the compiler."""

import warnings

import numpy as np

from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.datasets import make_questionnaire
from sklearn_itemimpute.engine import known_methods
from sklearn_itemimpute.imputers import JointItemImputer


def compile_kernels() -> None:
    """Run every method on a small table, in each way that needs other machine code."""
    answers, _ = make_questionnaire(600, n_scales=2, as_frame=False, random_state=0)
    answers = answers[:, :-1]  # The last column is the group, and no item.
    n_rows, n_items = answers.shape
    # With fewer missing values, the joint imputer would do without the compiler.
    answers[np.random.default_rng(0).random(answers.shape) < 0.4] = np.nan

    # Two more columns put the rows in units of 30, which serve as clusters or as people's diaries.
    units, occasions = np.divmod(np.arange(n_rows), 30)
    table = np.column_stack([answers, units, occasions])
    items = range(n_items)
    plain = Codebook(items=items)
    clustered = Codebook(items=items, cluster=n_items)
    diary = Codebook(items=items, person=n_items, wave=n_items + 1)

    with warnings.catch_warnings(action="ignore"):
        for method in known_methods().values():
            books = [plain, clustered, diary] if method.info.clusters else [plain]
            for book in books:
                for fill in ("draw", "mean"):
                    imputer = method(book, fill=fill)
                    imputer.fit(table).transform(table)
                    imputer.transform(table[:1])
        # With a copied item, draws are made in double precision.
        JointItemImputer().fit_transform(np.tile(answers + 0.01 * occasions[:, None], 2))
