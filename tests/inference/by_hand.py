"""Imputations that are made by hand, and degrees of freedom to compare with."""

import pandas as pd
import pytest

from sklearn_itemimpute import Imputations


def imputations_of(tables, codebook=None):
    """Return these completed tables as imputations of the cells in which they differ."""
    original = tables[0]
    for table in tables[1:]:
        original = original.where(original == table)
    blocks = [table.assign(**{".imp": number}) for number, table in enumerate([original, *tables])]
    return Imputations.from_long(pd.concat(blocks), codebook)


def observed_df(df):
    """Return Barnard and Rubin's (1999) degrees of freedom, if nothing is missing."""
    return pytest.approx(df * (df + 1) / (df + 3))
