"""The parameters of one imputation, and the calls of the kernels that use them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from sklearn_itemimpute._numerics import NO_ROWS, ONE_LANE, Conditional, Lanes, Normal, unpack
from sklearn_itemimpute._utils import FloatArray, IntArray, keyed_uniforms
from sklearn_itemimpute.imputers.joint._kernels import (
    CodedRows,
    LogitArrays,
    Person,
    TermArrays,
    draw_answers,
    predict_answers,
)

# About the work of a missing value's logit, counted in products of two numbers.
_STEPS_PER_CELL = 100
# Python and machine code differ in the last digits, and a result must not depend on that.
_DECIMALS = 10


class Task(NamedTuple):
    """A block's incomplete people, and their cells to impute: by term, and then by row.

    Attributes
    ----------
    cells : ndarray of shape (n_people, n_terms)
        The number of each wanted cell.
    first_cell : ndarray of shape (n_terms + 1,)
        Where each term's cells begin.
    term_of_cell, row_of_cell, person_of_cell : ndarray of shape (n_cells,)
        The row is that of the block, and the person its position in ``people``.
    """

    people: CodedRows
    cells: IntArray
    first_cell: IntArray
    term_of_cell: IntArray
    row_of_cell: IntArray
    person_of_cell: IntArray


@dataclass(frozen=True, eq=False)
class SharedParameters:
    """What is the same in all imputations. A row's draws follow one of the ``orders``."""

    terms: TermArrays
    extremity: Normal
    orders: IntArray
    lanes: Lanes


@dataclass(frozen=True, eq=False)
class Parameters:
    """One imputation's normal model, and its logits as ``LogitArrays`` describes them."""

    shared: SharedParameters
    mean: FloatArray
    precision: FloatArray
    slopes: FloatArray
    intercepts: FloatArray
    marginal_distances: FloatArray

    def predict(self, task: Task, probabilities: FloatArray = NO_ROWS) -> FloatArray:
        """Return the two summaries of each cell that ``predict_answers`` gives."""
        summaries = np.zeros((2, task.first_cell[-1]))
        arguments = _arguments(ONE_LANE, [self], task)
        predict_answers.run_soonest(_n_steps(task), *arguments, summaries, probabilities)
        return summaries.round(_DECIMALS, out=summaries)


def draw_side_by_side(models: Sequence[Parameters], task: Task, keys: IntArray) -> FloatArray:
    """Return each model's category or normal value for each cell.

    ``keys`` has, for each model, what the random numbers of each row of the block follow from.
    """
    lanes = models[0].shared.lanes
    has_categories = np.diff(models[0].shared.terms.first_category) > 0
    continuous = np.flatnonzero(~has_categories[task.term_of_cell])
    drawn = np.empty((len(models), task.first_cell[-1]))
    in_lanes: Sequence[Parameters] = []
    for register in lanes.registers(len(models)):
        if models[register] != in_lanes:  # A person's completions all come from one model.
            in_lanes = models[register]
            arguments = _arguments(lanes, in_lanes, task)
        noise = keyed_uniforms(keys[register].take(task.row_of_cell, axis=1), task.term_of_cell)
        noise[:, continuous] = ndtri(noise[:, continuous])
        values = lanes.pack(noise)
        if lanes == ONE_LANE:
            draw_answers.run_soonest(_n_steps(task), *arguments, values)
        else:
            draw_answers(*arguments, values)
        drawn[register] = unpack(values)[: len(noise)]
    drawn[:, continuous] = drawn[:, continuous].round(_DECIMALS)
    return drawn


def _arguments(lanes: Lanes, models: Sequence[Parameters], task: Task) -> tuple[Any, ...]:
    """Return the arguments that both kernels begin with."""
    shared = models[0].shared
    # A kernel checks no index.
    assert all(model.shared is shared for model in models)
    assert task.people.rows.shape[1] == len(models[0].mean)
    logits = LogitArrays(
        slopes=lanes.pack([model.slopes for model in models]),
        intercepts=lanes.pack([model.intercepts for model in models]),
        marginal_distances=lanes.pack([model.marginal_distances for model in models]),
    )
    means = [model.mean for model in models]
    joint = Conditional.under(lanes, means, [model.precision for model in models])
    extremity = Conditional.under(lanes, [shared.extremity.mean], [shared.extremity.precision])
    person = Person.for_terms(lanes, shared.terms)
    return shared.terms, logits, task.people, task.cells, person, joint, extremity


def _n_steps(task: Task) -> int:
    codes = task.people.codes
    return int(np.count_nonzero(codes < 0)) * (codes.shape[1] + _STEPS_PER_CELL)
