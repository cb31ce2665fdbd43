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
        codings = [encoder.items[item] for item in in_scales]
        encoder = replace(encoder, items=codings, scales=scales)
        data = replace(data.select(in_scales), scales=scales)
    require_scores(data, function)
    return encoder, data


def warn_of_uncertain_reversal(encoder: StudyEncoder) -> None:
    """Name the reversed items whose answers may not have reached the ends of their scale."""
    names = []
    for members in encoder.scales.values():
        codings = [encoder.items[item] for item in members]
        low = min(coding.variable.low for coding in codings)
        high = max(coding.variable.high for coding in codings)
        for coding in codings:
            variable = coding.variable
            has_known_ends = coding.declared or variable.bounds or coding.labels is not None
            has_scales_midpoint = variable.low + variable.high == low + high
            is_uncertain = coding.is_reversed and not has_known_ends and not has_scales_midpoint
            # An item may belong to several scales.
            if is_uncertain and variable.name not in names:
                names.append(variable.name)
    if names:
        warn(
            f"Reversed item {listing(names)} is reverse-scored from its lowest and highest "
            "answer, which differ from its scale's, so the scale scores may be shifted. "
            "Give the possible answers in Codebook(categories=...), or a slider's ends in bounds=."
        )
