"""Multiple imputation of questionnaire items for scikit-learn, with pooled psychometrics."""

from sklearn_itemimpute import (
    datasets,
    evaluation,
    inference,
    io,
    multiple,
    plot,
    psychometrics,
    report,
)
from sklearn_itemimpute._utils import ItemImputeWarning, __version__
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.guessing import guess_codebook
from sklearn_itemimpute.imputers import (
    BaseItemImputer,
    BayesianTwoWayImputer,
    ChainedItemImputer,
    CorrectedItemMeanImputer,
    FactorTwoWayImputer,
    JointItemImputer,
    MCAImputer,
    MultivariateNormalImputer,
    RandomImputer,
    ResponseFunctionImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.multiple import (
    Imputations,
    MultipleImputationClassifier,
    MultipleImputationRegressor,
    MultipleImputer,
)
from sklearn_itemimpute.psychometrics import ScaleScorer

__all__ = [
    "BaseItemImputer",
    "BayesianTwoWayImputer",
    "ChainedItemImputer",
    "Codebook",
    "CorrectedItemMeanImputer",
    "FactorTwoWayImputer",
    "Imputations",
    "ItemImputeWarning",
    "JointItemImputer",
    "MCAImputer",
    "MethodInfo",
    "MultipleImputationClassifier",
    "MultipleImputationRegressor",
    "MultipleImputer",
    "MultivariateNormalImputer",
    "RandomImputer",
    "ResponseFunctionImputer",
    "ScaleScorer",
    "TwoWayImputer",
    "__version__",
    "datasets",
    "evaluation",
    "guess_codebook",
    "inference",
    "io",
    "multiple",
    "plot",
    "psychometrics",
    "report",
]
