"""Read the items of a table's scales."""

from dataclasses import replace

import numpy as np

from sklearn_itemimpute._utils import Table, listing, warn
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import StudyEncoder
from sklearn_itemimpute.psychometrics._complete import require_scores
from sklearn_itemimpute.table import ScoreMatrix


def learn_scales(table: Table, book: Codebook, function: str) -> tuple[StudyEncoder, ScoreMatrix]:
    """Encode only the items that belong to a scale, all of which must be ordered."""
    encoder, data = StudyEncoder.learn(table, book, for_analysis=True)
    in_scales = np.unique(np.concatenate(list(data.scales.values())))
    if len(in_scales) < len(data.items):
        scales = {name: np.searchsorted(in_scales, items) for name, items in data.scales.items()}
        encoder = replace(encoder, items=[encoder.items[each] for each in in_scales], scales=scales)
        data = replace(data.select(in_scales), scales=scales)
    require_scores(data, function)
    return encoder, data


def warn_of_uncertain_reversal(encoder: StudyEncoder) -> None:
    """Name the reversed items whose answers may not have reached the ends of their scale."""
    names: dict[object, None] = {}
    for members in encoder.scales.values():
        codings = [encoder.items[item] for item in members]
        low = min(coding.variable.low for coding in codings)
        high = max(coding.variable.high for coding in codings)
        for coding in codings:
            variable = coding.variable
            guessed = coding.is_reversed and not (coding.declared or variable.bounds)
            if guessed and coding.labels is None and variable.low + variable.high != low + high:
                names[variable.name] = None
    if names:
        warn(
            f"Reversed item {listing(names)} is reverse-scored from its lowest and highest "
            "answer, which differ from its scale's, so the scale scores may be shifted. "
            "Give the possible answers in Codebook(categories=...), or a slider's ends in bounds=."
        )
