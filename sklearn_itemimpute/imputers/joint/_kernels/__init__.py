"""The compiled loops that take a person's missing values one after another."""

from sklearn_itemimpute.imputers.joint._kernels._arrays import (
    N_FEATURES,
    CodedRows,
    LogitArrays,
    Person,
    TermArrays,
    TrainingCases,
)
from sklearn_itemimpute.imputers.joint._kernels._logit import logit_derivatives
from sklearn_itemimpute.imputers.joint._kernels._sequential import (
    draw_answers,
    predict_answers,
    reveal_answers,
)
