import numpy as np
import pytest

from sklearn_itemimpute.psychometrics import cronbach_alpha
from tests.helpers import BFI_SCALES

# From R's psych 2.2.9.
PSYCH_ALPHA = {
    "A": 0.71584854978,
    "C": 0.73729481295,
    "E": 0.76512243898,
    "N": 0.81694688428,
    "O": 0.607801817,
}


@pytest.mark.parametrize("scale", BFI_SCALES)
def test_matches_psych_on_bfi(bfi_keyed, scale):
    alpha = cronbach_alpha(bfi_keyed[BFI_SCALES[scale]])
    assert alpha == pytest.approx(PSYCH_ALPHA[scale], abs=1e-8)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([[1, 2], [2, np.nan], [3, 3]], "item 1 has missing cells.*pool_alpha"),
        ([[1], [2]], "at least 2 people and 2 items"),
        ([[1, 2], [2, 1]], "undefined"),
        ([["a", 1], ["b", 2]], "item 0 has labels with no order"),
    ],
)
def test_unusable_tables_are_refused(X, message):
    with pytest.raises(ValueError, match=message):
        cronbach_alpha(X)
