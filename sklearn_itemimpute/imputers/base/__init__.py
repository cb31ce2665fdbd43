"""The imputer contract: the base class, and what it checks and gives to every method."""

from sklearn_itemimpute.imputers.base._answers import Bins, effective_fill, from_normal
from sklearn_itemimpute.imputers.base._generator import RowGenerator, cell_uniforms
from sklearn_itemimpute.imputers.base._imputer import (
    BaseItemImputer,
    WeightedItemImputer,
    has_occasions,
    kept_analyses,
    models_of,
    warn_unless_converged,
)
from sklearn_itemimpute.imputers.base._info import (
    VAN_GINKEL_2007A,
    MethodInfo,
    known_methods,
    methods_that,
)
from sklearn_itemimpute.imputers.base._masking import (
    HIDDEN_FRACTION,
    N_DRAWS,
    choose_hidden,
    measure,
)
