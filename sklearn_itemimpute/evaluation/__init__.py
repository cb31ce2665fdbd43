"""Choose an imputer on your own data, by hiding answers and filling them again."""

from sklearn_itemimpute.evaluation._compare import ImputerComparison, compare_imputers
from sklearn_itemimpute.evaluation._scorer import masked_scorer

__all__ = ["ImputerComparison", "compare_imputers", "masked_scorer"]
