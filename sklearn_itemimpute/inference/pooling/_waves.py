"""Put waves that are words in their order."""

from collections.abc import Collection, Hashable
from dataclasses import replace

from sklearn_itemimpute._utils import warn
from sklearn_itemimpute.codebook import resolve_layout
from sklearn_itemimpute.design import WaveOrder, declared_order
from sklearn_itemimpute.multiple import Imputations, study_of


def with_waves_in_order(imputations: Imputations) -> Imputations:
    """List the waves in the codebook, since alphabetical order puts post before pre."""
    book = imputations.codebook
    if book.wave is None:
        return imputations
    study = study_of(imputations)
    design = study.whole_design()
    assert design.wave is not None
    labels = design.wave.labels
    order = WaveOrder.find(design, study.stated_waves())
    if order is None or not any(isinstance(label, str) for (label,) in labels):
        return imputations
    time_of_code = dict(zip(design.wave.codes.tolist(), order.times(design), strict=True))
    waves = [labels[code][0] for code in sorted(time_of_code, key=time_of_code.__getitem__)]
    columns = resolve_layout(book, study.store.names).described.values()
    categories = {column.name: column.categories for column in columns if column.categories}
    categories[design.wave.names[0]] = waves
    return imputations.with_codebook(replace(book, categories=categories))


def warn_of_unordered_waves(imputations: Imputations, by: Collection[Hashable]) -> None:
    """Warn if a table is by the waves, and can list them only by the alphabet."""
    wave = imputations.codebook.wave
    if wave is None or wave not in by:
        return
    study = study_of(imputations)
    declared = declared_order(study.reference_table(), wave, imputations.codebook)
    if WaveOrder.find(study.whole_design(), declared) is None:
        warn(
            f"The waves of {wave!r} have no known order, so they are listed by the alphabet. Give "
            f"their order in the codebook, as in categories={{{wave!r}: [...]}}."
        )
