"""The imputer contract: the base class, and what it checks and gives to every method."""

from sklearn_itemimpute.imputers.base._imputer import (
    BaseItemImputer,
    WeightedItemImputer,
    has_occasions,
    kept_analyses,
    models_of,
    warn_unless_converged,
)
