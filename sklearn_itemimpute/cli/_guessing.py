"""Work out a codebook from a survey file, and say what was decided."""

import json
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import Any

from sklearn_itemimpute._utils.messages import listing
from sklearn_itemimpute.cli._columns import Column, classify_columns
from sklearn_itemimpute.imputers import MultivariateNormalImputer
from sklearn_itemimpute.imputers._checks import reversed_items
from sklearn_itemimpute.imputers._scalewise import ScalewiseImputer
from sklearn_itemimpute.table._codebook import Codebook
from sklearn_itemimpute.table._encoder import TableEncoder

# Only to order the line that is offered to the user. The imputer never assumes an order.
_USUAL_ORDER = """strongly disagree, disagree, somewhat disagree, slightly disagree, neutral,
    neither agree nor disagree, undecided, slightly agree, somewhat agree, agree, strongly agree,
    never, almost never, rarely, seldom, occasionally, sometimes, about half the time, often,
    usually, most of the time, very often, almost always, always, none, not at all, a little,
    slightly, mild, moderate, moderately, a lot, very, severe, very severe, extremely, no, yes"""
_RANK = {" ".join(label.split()): rank for rank, label in enumerate(_USUAL_ORDER.split(","))}


@dataclass(frozen=True)
class Guess:
    """A codebook, and the lines that explain it."""

    codebook: Codebook
    decisions: list[str]


def guess_codebook(frame: Any, imputer: type) -> Guess:
    """Choose the items, scales, keys and covariates that this imputer can work with."""
    columns = classify_columns(frame)
    scales = _find_scales([column for column in columns if column.kind == "rating"])
    in_scales = {name for members in scales.values() for name in members}
    shared_labels = _label_groups([column for column in columns if column.kind == "labels"])
    in_batteries = in_scales.union(*(names for names in shared_labels.values() if len(names) > 1))

    usable = [column for column in columns if column.kind in ("rating", "labels", "number")]
    items = [
        column for column in usable if column.name in in_batteries or column.has_holes
    ] or usable
    covariates = [column for column in usable if column not in items]
    # A method that cannot fill a column still must not stop on it, unless that is all there is.
    if issubclass(imputer, ScalewiseImputer) and scales:
        items, covariates = [column for column in items if column.name in in_scales], []
    elif imputer is MultivariateNormalImputer and scales:
        covariates += [column for column in items if column.kind == "labels"]
        items = [column for column in items if column.kind != "labels"]
    if not items:
        found = ", ".join(f"{column.name!r} ({column.kind})" for column in columns[:6])
        raise ValueError(f"No column looks like an item: {found}. List the items in a --codebook.")

    book = Codebook(
        items=[column.name for column in items],
        scales=scales or None,
        categories=_labelled_categories(frame, in_scales) or None,
        covariates=[column.name for column in covariates] or None,
    )
    _, data = TableEncoder.learn(frame, book, for_analysis=True)
    turned = sorted(reversed_items(data, data.scales.values())) if scales else []
    book = replace(book, reverse=[data.items[item].name for item in turned] or None)

    decisions = [f"Scale {name}: {listing(members)}" for name, members in scales.items()]
    others = [column.name for column in items if column.name not in in_scales]
    for role, names in [
        ("Reversed, as they go against their scale", book.reverse),
        ("Other items" if scales else "Items", others),
        ("Covariates", book.covariates),
    ]:
        decisions += [f"{role}: {listing(names, 40)}"] if names else []
    left: dict[str, list[str]] = defaultdict(list)
    for column in columns:
        if column not in items and column not in covariates:
            left["unused by this method" if column in usable else column.kind].append(column.name)
    decisions += [f"Left alone ({kind}): {listing(names, 40)}" for kind, names in left.items()]
    nominal = [column for column in items if column.kind == "labels"]
    return Guess(book, decisions + _order_notices(nominal, only_items=len(nominal) == len(items)))


def _find_scales(ratings: list[Column]) -> dict[str, list[str]]:
    """Group ratings by the stem of their names, and the rest by their answer format."""
    by_stem: dict[str, list[Column]] = defaultdict(list)
    for column in ratings:
        if numbered := re.fullmatch(r"(.*?[^\W\d_].*?)[\W_]*\d+[a-z]?\W*", column.name):
            by_stem[numbered[1]].append(column)
    scales: dict[str, list[str]] = {}
    for stem, members in by_stem.items():
        scales |= _split_by_format(stem, members, at_least=3)
    claimed = {name for members in scales.values() for name in members}
    rest = [column for column in ratings if column.name not in claimed]
    # Beside named scales, the odd ratings are background questions unless there are many.
    scales |= _split_by_format("items", rest, at_least=max(len(claimed) // 4, 5) if scales else 2)
    return scales


def _split_by_format(name: str, columns: list[Column], at_least: int) -> dict[str, list[str]]:
    formats = [
        answers for answers, _ in Counter(column.answers for column in columns).most_common()
    ]
    groups: dict[tuple[int, ...], list[str]] = defaultdict(list)
    for column in columns:
        groups[next(each for each in formats if _same_format(each, column.answers))].append(
            column.name
        )
    large = {answers: names for answers, names in groups.items() if len(names) >= at_least}
    return {
        name if len(large) == 1 else f"{name} ({low}-{high})": names
        for (low, high), names in large.items()
    }


def _same_format(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Say whether two ranges differ no more than if an end of the scale went unused."""
    narrower = min(first[1] - first[0], second[1] - second[0])
    return first == second or (
        narrower >= 2 and all(abs(a - b) <= 1 for a, b in zip(first, second, strict=True))
    )


def _labelled_categories(frame: Any, names: set[str]) -> dict[str, list[int]]:
    """Return the run of labelled codes around an item's answers, for SPSS and Stata files."""
    categories = {}
    for name, labels in frame.attrs.get("value_labels", {}).items():
        if name in names and (answers := set(frame[name].dropna())) <= set(labels):
            low, high = int(min(answers)), int(max(answers))
            while low - 1 in labels and low > 0:
                low -= 1
            while high + 1 in labels:
                high += 1
            if all(code in labels for code in range(low, high + 1)):
                categories[name] = list(range(low, high + 1))
    return categories


def _label_groups(columns: list[Column]) -> dict[frozenset[Any], list[str]]:
    """Group columns whose labels are among those of another."""
    groups: dict[frozenset[Any], list[str]] = {}
    for column in sorted(columns, key=lambda column: -len(column.answers)):
        own = frozenset(column.answers)
        alike = next((labels for labels in groups if 2 * len(labels & own) > len(own)), None)
        groups[own | (alike or own)] = [*(groups.pop(alike) if alike else []), column.name]
    return groups


def _order_notices(nominal: list[Column], *, only_items: bool) -> list[str]:
    notices, groups = [], _label_groups(nominal)
    for labels, names in groups.items():
        known = all(str(label).casefold() in _RANK for label in labels)
        ordered = sorted(
            labels, key=lambda label: (_RANK.get(str(label).casefold(), 0), str(label))
        )
        answers = json.dumps(ordered, ensure_ascii=False)
        action = (
            "add to the codebook" if known else "add this to the codebook, putting them in order"
        )
        notices.append(f"Nominal: {listing(names)}. If the answers have an order, {action}:")
        if only_items and len(groups) == 1:
            notices.append(f"  categories = {answers}")
        else:
            notices += [
                f"  categories.{json.dumps(name, ensure_ascii=False)} = {answers}" for name in names
            ]
    return notices
