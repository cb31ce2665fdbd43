"""The groups of ``by``, each of which gets a model of its own."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import IntArray, listing, warn
from sklearn_itemimpute.table import Keys, ScoreMatrix

# The fewest people on whom a separate model is fitted.
MIN_GROUP_SIZE = 10
# One answer has no variance, and would be copied to everyone.
_FEWEST_ANSWERS = 2


@dataclass(frozen=True, eq=False)
class Groups:
    """The labels of the groups that ``fit`` saw, and their names for messages."""

    labels: list[tuple[Any, ...]]
    names: list[str]

    @classmethod
    def learn(cls, by: Keys | None) -> "Groups":
        """Find the groups; there are none without ``by``."""
        if by is None:
            return cls([], [])
        labels = by.present
        return cls(labels, [by.describe(label) for label in labels])

    def __len__(self) -> int:
        return len(self.labels)

    def assign(self, by: Keys | None, n_people: int) -> IntArray:
        """Return each person's group. Those that ``fit`` did not see share the next number."""
        if by is None:
            return np.zeros(n_people, dtype=np.intp)
        return by.among(self.labels).clip(max=len(self))

    def require_enough_people(self, data: ScoreMatrix, groups: IntArray) -> None:
        """Refuse groups that are too small for a model of their own."""
        has_answers = ~np.isnan(data.scores).all(axis=1)
        sizes = np.bincount(groups, has_answers)
        small = list(compress(self.names, sizes < MIN_GROUP_SIZE))
        if small:
            raise ValueError(
                f"Each group of by= gets its own model, which takes {MIN_GROUP_SIZE} people with "
                f"answers, but {listing(small)} has fewer. Join small groups, or move the column "
                "to covariates= or cluster=."
            )


def unanswered_items(members: ScoreMatrix, everyone: ScoreMatrix, group: str) -> IntArray:
    """Return the items that a group must take from the others. Warn of those, and of rare ones."""
    counts = members.answer_counts
    n_missing = members.missing.sum(axis=0)
    is_borrowed = (counts < _FEWEST_ANSWERS) & (everyone.answer_counts > counts)
    unanswered = np.flatnonzero(is_borrowed & (n_missing > 0))
    if len(unanswered):
        who = "At most one person" if counts[unanswered].any() else "Nobody"
        names = listing(members.items[item].name for item in unanswered)
        warn(
            f"{who} with {group} answered item {names}, "
            "so the whole sample's model imputes it. Do not report it for that group. If it was "
            "not asked there, say so in applies_if=."
        )
    is_rare = (counts >= _FEWEST_ANSWERS) & (counts < MIN_GROUP_SIZE) & (n_missing > counts)
    if is_rare.any():
        names = listing(members.items[item].name for item in np.flatnonzero(is_rare))
        warn(
            f"Under {MIN_GROUP_SIZE} people with {group} answered item {names}, and more lack it. "
            "That group's intervals for it may be too narrow. Join groups, or report its complete "
            "cases too."
        )
    return np.flatnonzero(is_borrowed)


def warn_of_items_not_asked(data: ScoreMatrix) -> None:
    """Name the items that everyone at some level of a covariate lacks."""
    n_missing = np.array([len(rows) for rows in data.missing_rows])
    items = np.flatnonzero((n_missing >= MIN_GROUP_SIZE) & (data.answer_counts > 0))
    for covariate, scores in zip(data.covariates, data.covariate_scores.T, strict=True):
        if not (len(items) and covariate.has_few_categories):
            continue
        n_levels = len(covariate.levels)
        levels = covariate.nearest_level(np.nan_to_num(scores))
        # People whose level is unknown are counted in one more bin, which is dropped.
        bins = np.where(np.isnan(scores), n_levels, levels)
        names = []
        for item in items:
            n_lacking = np.bincount(bins, data.missing[:, item])[:n_levels]
            n_answering = np.bincount(bins, ~np.isnan(data.scores[:, item]))[:n_levels]
            if np.any((n_lacking >= MIN_GROUP_SIZE) & (n_answering == 0)):
                names.append(data.items[item].name)
        if names:
            warn(
                f"At some level of {covariate.name!r}, nobody answered item {listing(names)}. "
                "There it is imputed from the other items alone, so do not report it for that "
                "level. If it was not asked there, say so in applies_if=."
            )
