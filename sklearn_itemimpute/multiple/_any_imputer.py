"""Treat our imputers and those of other libraries alike."""

from collections.abc import Callable, Iterable
from typing import Any

from sklearn import get_config
from sklearn.compose import ColumnTransformer
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from sklearn_itemimpute._utils import Table, warn
from sklearn_itemimpute.codebook import Codebook, map_columns
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.engine import Fit, MethodFit, MethodInfo, Prepared, choose_hidden, measure
from sklearn_itemimpute.imputers import (
    BaseItemImputer,
    fit_of_imputer,
    fitted_clone,
    prepare_imputer,
)
from sklearn_itemimpute.multiple._third_party import PreparedThirdParty, ThirdPartyFit, parts_of
from sklearn_itemimpute.table import with_usable_items


def prepare_clones(template: Any, table: Table, sample_weight: Any = None) -> Prepared:
    """Take the engine's first step. ``template`` is a clone, which this may change."""
    fit_params = {} if sample_weight is None else {"sample_weight": sample_weight}
    if fit_params and not (
        has_fit_parameter(template, "sample_weight") or weight_request(template)
    ):
        raise TypeError(
            f"{type(template).__name__} takes no sample_weight. Leave it out, or use "
            "JointItemImputer or MultivariateNormalImputer."
        )
    if isinstance(template, BaseItemImputer):
        return prepare_imputer(template, table, sample_weight)
    return PreparedThirdParty(template, table, fit_params)


def weight_request(imputer: Any) -> bool | str:
    """Return what an imputer asks of metadata routing for ``sample_weight``: True, or an alias."""
    if not get_config()["enable_metadata_routing"]:
        return False
    routing = get_routing_for_object(imputer)
    if isinstance(routing, MetadataRequest):
        return routing.fit.requests.get("sample_weight") or False
    return bool(routing.consumes("fit", ["sample_weight"]))


def estimator_of(fit: Fit, template: Any, seed: int) -> Any:
    """Return the fitted estimator that holds one fit of a prepared template."""
    if isinstance(fit, ThirdPartyFit):
        return fit.imputer
    assert isinstance(fit, MethodFit)
    return fitted_clone(template, fit, seed)


def fit_of(imputer: Any) -> Fit:
    """Return the fit that a fitted estimator holds."""
    if isinstance(imputer, BaseItemImputer):
        return fit_of_imputer(imputer)
    return ThirdPartyFit(imputer)


def info_of(imputer: Any) -> MethodInfo | None:
    """Return what a method declares of itself, if it is one of ours."""
    return imputer.info if isinstance(imputer, BaseItemImputer) else None


def codebook_of(imputer: Any) -> Codebook:
    """Return the codebook of an imputer, or of the first of its steps that has one."""
    parts = parts_of(imputer)
    books = [part for part in parts if isinstance(part, Codebook)]
    if not books:
        return Codebook()
    sees_a_part = any(isinstance(part, ColumnTransformer) for part in parts)
    if sees_a_part and (any(book != books[0] for book in books) or not _is_by_name(books[0])):
        warn(
            "A codebook inside a ColumnTransformer describes only some columns, so it is not used "
            "for the whole table. Before pooling scales, give the imputations one that is, with "
            "with_codebook."
        )
        return Codebook()
    return books[0]


def _is_by_name(book: Codebook) -> bool:
    """Say whether a codebook means the same in any table that has its columns."""
    return bool(book.items or book.scales) and map_columns(book, lambda _, name: str(name)) == book


def masked_loss(
    imputer: Any, metric: str, table: Table, complete: Callable[[Table], Iterable[Table]]
) -> float:
    """Hide some answers in the table itself, and measure how its completions recover them."""
    book, _ = with_usable_items(codebook_of(imputer), table)
    encoder, data = StudyEncoder.learn(table, book, for_analysis=True)
    masked = data.hide(choose_hidden(data))
    reader = encoder.lenient()
    completions = complete(encoder.blank(table, masked.missing_rows))
    draws = [masked.at_missing(reader.encode(completed).scores) for completed in completions]
    return measure(metric, masked, masked.at_missing(data.scores), draws)
