"""The confirmatory factor analysis of the codebook's scales."""

from sklearn_itemimpute.inference import PooledCFA, pool_cfa
from sklearn_itemimpute.report._html import paragraph, table
from sklearn_itemimpute.report._scales import ScaleTable

# About five people per parameter (Bentler & Chou, 1987), since an item has two.
_PEOPLE_PER_ITEM = 10
_FEWEST_PEOPLE = 100
_FEWEST_ITEMS = 4
# With more, the table is too long to read.
_MOST_ITEMS = 150


def fit_factor_model(scales: ScaleTable, n_people: int) -> PooledCFA | str | None:
    """Return the model or why it could not be fitted, if the sample is large enough for one."""
    items_by_scale = scales.imputations.codebook.scales or {}
    n_items = len({item for items in items_by_scale.values() for item in items})
    has_enough_people = n_people >= max(_PEOPLE_PER_ITEM * n_items, _FEWEST_PEOPLE)
    if not (has_enough_people and _FEWEST_ITEMS <= n_items <= _MOST_ITEMS):
        return None
    try:
        return pool_cfa(scales.imputations)
    except ValueError as error:
        return f"The model with one factor per scale could not be fitted. {error}"


def describe_factor_model(model: PooledCFA | str, *, has_waves: bool) -> str:
    """Return the markup of the model, or of the reason why there is none."""
    if isinstance(model, str):
        return paragraph(model)
    sentences = [
        "A confirmatory factor analysis, with one factor per scale. A loading says how closely an "
        "item follows its factor. A CFI above about .95 and an RMSEA below about .06 are usually "
        "read as a good fit (Hu & Bentler, 1999)."
    ]
    if has_waves:
        sentences.append("It takes the rows of all waves together.")
    return paragraph(*sentences) + table(model)
