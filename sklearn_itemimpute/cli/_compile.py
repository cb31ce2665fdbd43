"""Fill the cache of compiled code, so that no later process waits for the compiler."""

import warnings
from typing import Any

import numpy as np

from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.datasets import make_questionnaire
from sklearn_itemimpute.engine import known_methods


def compile_kernels() -> None:
    """Run every method on a small table, in each way that needs other machine code."""
    # With fewer missing values, the joint imputer would do without the compiler.
    answers = make_questionnaire(600, n_scales=2, as_frame=False, random_state=0)[0][:, :-1]
    answers[np.random.default_rng(0).random(answers.shape) < 0.4] = np.nan
    rows, size = np.arange(len(answers)), answers.shape[1]
    table, items = np.column_stack([answers, rows // 30, rows % 30]), range(size)
    books: list[dict[str, Any]] = [{}, {"cluster": size}, {"person": size, "wave": size + 1}]
    with warnings.catch_warnings(action="ignore"):
        for method in known_methods().values():
            for fields in books if method.info.clusters else books[:1]:
                for fill in ("draw", "mean"):
                    imputer = method(Codebook(items=items, **fields), fill=fill)
                    imputer.fit(table).transform(table)
                    imputer.transform(table[:1])
