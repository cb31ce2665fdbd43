"""The imputer contract: the base class, and what it checks and gives to every method."""

from sklearn_itemimpute.imputers.base._built_in import BuiltInImputer, WeightedItemImputer
from sklearn_itemimpute.imputers.base._imputer import (
    BaseItemImputer,
    encode_rows,
    fit_of_imputer,
    fitted_clone,
    own_masked_loss,
    prepare_imputer,
    reseed,
)
