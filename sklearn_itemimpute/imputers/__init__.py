"""Item-score imputers: the base class, and a folder per family of methods."""

from sklearn_itemimpute.engine import (
    HIDDEN_FRACTION,
    N_DRAWS,
    Bins,
    MethodInfo,
    choose_hidden,
    from_normal,
    known_methods,
    measure,
)
from sklearn_itemimpute.imputers.base import (
    BaseItemImputer,
    fit_of_imputer,
    fitted_clone,
    own_masked_loss,
    prepare_imputer,
    reseed,
)
from sklearn_itemimpute.imputers.joint import ChainedItemImputer, JointItemImputer
from sklearn_itemimpute.imputers.mca import MCAImputer
from sklearn_itemimpute.imputers.normal import MultivariateNormalImputer
from sklearn_itemimpute.imputers.two_way import (
    BayesianTwoWayImputer,
    CorrectedItemMeanImputer,
    FactorTwoWayImputer,
    RandomImputer,
    ResponseFunctionImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.table import ScoreMatrix, Variable

__all__ = [
    "HIDDEN_FRACTION",
    "N_DRAWS",
    "BaseItemImputer",
    "BayesianTwoWayImputer",
    "Bins",
    "ChainedItemImputer",
    "CorrectedItemMeanImputer",
    "FactorTwoWayImputer",
    "JointItemImputer",
    "MCAImputer",
    "MethodInfo",
    "MultivariateNormalImputer",
    "RandomImputer",
    "ResponseFunctionImputer",
    "ScoreMatrix",
    "TwoWayImputer",
    "Variable",
    "choose_hidden",
    "fit_of_imputer",
    "fitted_clone",
    "from_normal",
    "known_methods",
    "measure",
    "own_masked_loss",
    "prepare_imputer",
    "reseed",
]
