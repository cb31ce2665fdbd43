"""The confirmatory factor analysis of the codebook's scales."""

from collections.abc import Iterator

from sklearn_itemimpute._utils import captured_warnings
from sklearn_itemimpute.inference import pool_cfa
from sklearn_itemimpute.report._html import bullets, paragraph, table
from sklearn_itemimpute.report._scales import ScaleTable

# About five people per parameter (Bentler & Chou, 1987), since an item has two.
_PEOPLE_PER_ITEM = 10
_FEWEST_PEOPLE, _FEWEST_ITEMS = 100, 4
# With more, the table is too long to read.
_MOST_ITEMS = 150


def describe_factor_model(scales: ScaleTable, n_people: int) -> Iterator[str]:
    """Yield the markup of the model and of its warnings, if the sample is large enough."""
    imputations = scales.imputations
    named = imputations.codebook.scales or {}
    n_items = len({item for items in named.values() for item in items})
    is_enough = n_people >= max(_PEOPLE_PER_ITEM * n_items, _FEWEST_PEOPLE)
    if not (is_enough and _FEWEST_ITEMS <= n_items <= _MOST_ITEMS):
        return
    try:
        with captured_warnings(quietly=True) as messages:
            result = pool_cfa(imputations)
    except ValueError as error:
        yield paragraph(f"The model with one factor per scale could not be fitted. {error}")
        return
    yield paragraph(
        "A confirmatory factor analysis, with one factor per scale. A loading says how closely an "
        "item follows its factor. A CFI above about .95 and an RMSEA below about .06 are usually "
        "read as a good fit (Hu & Bentler, 1999).",
        "It takes the rows of all waves together." * (imputations.codebook.wave is not None),
    )
    yield bullets(dict.fromkeys(messages)) + table(result)
