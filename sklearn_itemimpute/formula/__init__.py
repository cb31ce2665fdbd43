"""A formula's design matrix, and the likelihoods of its families."""

from sklearn_itemimpute.formula._design_matrix import (
    Regressors,
    Values,
    evaluate,
    previous_rows,
    wave_times,
)
from sklearn_itemimpute.formula._families import (
    Cases,
    Cox,
    Linear,
    Logistic,
    Mixed,
    NormalSurvival,
    Regression,
    RiskSets,
    whitener,
)
