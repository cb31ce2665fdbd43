"""The compiled loops that take a person's missing values one after another."""

from sklearn_itemimpute.imputers.joint._kernels._arrays import (
    N_FEATURES,
    Conditional,
    Person,
    TermArrays,
)
from sklearn_itemimpute.imputers.joint._kernels._logit import logit_derivatives
from sklearn_itemimpute.imputers.joint._kernels._sequential import impute_rows, reveal_answers
