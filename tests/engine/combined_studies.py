"""Small invented studies, each with a few of the features that a study can have."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import polars as pl
from hypothesis import strategies as st

from sklearn_itemimpute import Codebook
from tests.studies import MOOD, likert_items

STRESS = ["s1", "s2", "s3"]
MISSING_CODE = 99
NOT_APPLICABLE_CODE = -1
HOURS_BOUNDS = [0.25, 8.0]
MIN_ANSWERED = 2
# The columns that a table may hold as text. The first label scores 1.
LABELS = {
    "m2": ["never", "seldom", "sometimes", "often", "always"],
    "transport": ["bus", "car", "bicycle"],
}

FEATURES = [
    # The design.
    *("by", "waves", "diary", "cluster", "weight", "stratum"),
    # The columns.
    *("reverse", "labels", "nominal", "covariate", "background", "missing codes"),
    # The rules.
    *("skip", "bounds", "not applicable", "derived", "min_answered", "analysis"),
    # The kind of table.
    *("polars", "array", "nullable"),
    # The use.
    *("mean", "mode", "indicator", "shift", "threads"),
]
# A study has at most one feature of each of these sets.
EXCLUSIVE = [
    {"waves", "diary"},
    {"polars", "array", "nullable"},
    # An array has no text and no names.
    {"array", "labels"},
    {"array", "analysis"},
    # The model of a diary has no level for clusters.
    {"diary", "cluster"},
    # Only draws are made several times.
    {"mean", "mode", "shift"},
    {"mean", "mode", "threads"},
]


def can_be_combined(features):
    return all(len(features & exclusive) <= 1 for exclusive in EXCLUSIVE)


def feature_sets():
    """Return the strategy that draws two to five features."""
    return st.sets(st.sampled_from(FEATURES), min_size=2, max_size=5).filter(can_be_combined)


@dataclass(frozen=True)
class Study:
    """The ``truth`` as numbers, and the pandas ``table`` in which some of it is missing."""

    features: set[str]
    seed: int
    truth: pd.DataFrame
    table: pd.DataFrame
    codebook: Codebook

    @property
    def fill(self):
        for fill in ("mean", "mode"):
            if fill in self.features:
                return fill
        return "draw"

    @property
    def units(self):
        """Each row's cluster, or else its person, or else its own number."""
        column = self.codebook.cluster or self.codebook.person
        if column is None:
            return self.table.index.to_numpy()
        return self.table[column].to_numpy()

    def with_rows(self, rows):
        """Return the study of the rows at these positions."""
        return replace(self, truth=self.truth.iloc[rows], table=self.table.iloc[rows])

    def users_table(self):
        """Return a copy of the table, of the kind that the user holds."""
        if "polars" in self.features:
            return pl.from_pandas(self.table)
        if "array" in self.features:
            return self.table.to_numpy(dtype=float, copy=True)
        if "nullable" in self.features:
            return self.table.convert_dtypes()
        return self.table.copy()

    def users_codebook(self):
        if "array" not in self.features:
            return self.codebook
        positions = {name: position for position, name in enumerate(self.table.columns)}
        return Codebook(**_renamed(vars(self.codebook), positions))

    def numbers(self, table):
        """Return any kind of table as floats, with the names and the index of the study's."""
        if isinstance(table, pl.DataFrame):
            table = table.to_pandas()
        table = pd.DataFrame(table)
        columns = {}
        for position, name in enumerate(self.table.columns):
            column = table.iloc[:, position]
            if not pd.api.types.is_numeric_dtype(column):
                scores = {label: score for score, label in enumerate(LABELS[name], start=1)}
                assert set(column.dropna()) <= set(scores)
                column = column.astype(object).map(scores)
            columns[name] = column.to_numpy(dtype=float, na_value=np.nan)
        return pd.DataFrame(columns, index=self.table.index)

    def observed(self):
        """Return the table as floats, with NaN in place of the missing codes."""
        numbers = self.numbers(self.table)
        return numbers.replace(dict.fromkeys(self.codebook.items, MISSING_CODE), np.nan)

    def mood(self, numbers):
        """Return the items of the mood scale, after reverse-scoring."""
        if "reverse" in self.features:
            return numbers[MOOD].assign(m2=6 - numbers["m2"])
        return numbers[MOOD]


def draw_study(features, seed):
    """Return a study with these features. Its answers are missing completely at random."""
    rng = np.random.default_rng(seed)
    draft = _Draft(features, rng)
    for feature, add in _ADDITIONS.items():
        if feature in features:
            add(draft)
    table = _hide_answers(draft)
    if "derived" in features:
        _add_total(draft, table)
    if "not applicable" in features:
        _add_not_applicable_codes(draft, table)
    if "reverse" in features:
        _reverse_an_item(draft, table)
    _write_codes_and_labels(draft, table)
    order = rng.permutation(len(table))
    codebook = Codebook(items=draft.items, **draft.fields)
    return Study(features, seed, draft.truth, table, codebook).with_rows(order)


class _Draft:
    """A study in the making: two related scales, to which each feature adds."""

    def __init__(self, features, rng):
        self.features = features
        self.rng = rng
        if "diary" in features:
            n_people, n_waves = 32, 14
        elif "waves" in features:
            n_people, n_waves = 96, 3
        else:
            n_people, n_waves = 192, 1
        self.n_rows = n_people * n_waves
        self.person, self.wave = np.divmod(np.arange(self.n_rows), n_waves)
        self.unit = self.person // 4 if "cluster" in features else self.person
        self.arm = self.unit % 2

        self.trait = 0.4 * self.arm + 0.4 * rng.standard_normal(self.n_rows)
        self.trait += 0.6 * rng.standard_normal(n_people)[self.person]
        self.trait += 0.5 * rng.standard_normal(n_people)[self.unit]
        stress = 0.4 * self.trait + 0.8 * rng.standard_normal(self.n_rows)
        self.truth = likert_items(rng, self.trait).join(likert_items(rng, stress, STRESS))
        self.items = [*MOOD, *STRESS]
        self.fields = {
            "scales": {"mood": MOOD, "stress": STRESS},
            "categories": {item: [1, 2, 3, 4, 5] for item in self.items},
        }

    def add_item(self, name, values):
        self.truth[name] = np.asarray(values, dtype=float)
        self.items.append(name)

    def add_design_column(self, field, name, values):
        self.truth[name] = values
        self.fields[field] = name

    def noisy_trait(self):
        return self.trait + self.rng.standard_normal(self.n_rows)

    def choose(self, options):
        return options[self.rng.integers(len(options))]


def _add_groups(draft):
    draft.add_design_column("by", "arm", draft.arm)


def _add_waves(draft):
    draft.add_design_column("person", "id", draft.person)
    draft.add_design_column("wave", "visit", draft.wave)


def _add_clusters(draft):
    draft.add_design_column("cluster", "clinic", draft.unit)


def _add_weights(draft):
    weights = draft.rng.integers(2, 12, draft.n_rows) / 4
    draft.add_design_column("weight", "design_weight", weights[draft.person])


def _add_strata(draft):
    draft.add_design_column("stratum", "region", draft.unit // 2 % 4)


def _add_covariate(draft):
    age = np.rint(45 + 6 * draft.noisy_trait())
    covariates = {"age": age, "is_older": 1.0 * (age > 45)}
    name = draft.choose(list(covariates))
    draft.truth[name] = covariates[name]
    draft.fields["covariates"] = [name]


def _add_background_item(draft):
    """Add an item that has one value in each cluster or person."""
    rooms = draft.rng.integers(1, 5, draft.n_rows)
    draft.add_item("rooms", rooms[draft.unit])


def _add_nominal_item(draft):
    draft.add_item("transport", 1 + np.searchsorted([-0.4, 0.8], draft.noisy_trait()))
    draft.fields["nominal"] = ["transport"]


def _add_bounded_item(draft):
    hours = np.exp(0.5 + 0.5 * draft.noisy_trait())
    draft.add_item("hours", hours.clip(*HOURS_BOUNDS).round(2))
    draft.fields["bounds"] = {"hours": HOURS_BOUNDS}


def _add_skip_rules(draft):
    """Add a chain of two filter questions. The first may also decide on an item of a scale."""
    smokes = draft.noisy_trait() > -0.6
    tried = smokes & (draft.rng.random(draft.n_rows) < 0.7)
    draft.add_item("smokes", smokes)
    draft.add_item("tried", np.where(smokes, tried, np.nan))
    draft.add_item("tries", np.where(tried, draft.rng.integers(1, 5, draft.n_rows), np.nan))
    rules = {"tried": {"smokes": [1]}, "tries": {"tried": [1]}}
    follow_up = draft.choose([None, "m4", "s3"])
    if follow_up is not None:
        draft.truth.loc[~smokes, follow_up] = np.nan
        rules[follow_up] = {"smokes": [1]}
    draft.fields["applies_if"] = rules


def _add_min_answered(draft):
    draft.fields["min_answered"] = MIN_ANSWERED


def _add_analysis(draft):
    formulas = ["mood ~ stress + I(stress**2)", "mood ~ s1 * s2"]
    if "by" in draft.fields:
        formulas.append("mood ~ stress * arm")
    if "person" in draft.fields:
        formulas.append("mood ~ stress * lag(stress)")
    if "cluster" in draft.fields and "weight" not in draft.fields:
        formulas.append("mood ~ stress + (1 + stress | clinic)")
    draft.fields["analyses"] = [draft.choose(formulas)]


# In the order in which they are added: an analysis depends on the design.
_ADDITIONS = {
    "by": _add_groups,
    "waves": _add_waves,
    "diary": _add_waves,
    "cluster": _add_clusters,
    "weight": _add_weights,
    "stratum": _add_strata,
    "covariate": _add_covariate,
    "background": _add_background_item,
    "nominal": _add_nominal_item,
    "bounds": _add_bounded_item,
    "skip": _add_skip_rules,
    "min_answered": _add_min_answered,
    "analysis": _add_analysis,
}


def _hide_answers(draft):
    """Return a copy of the truth that lacks scattered answers, and all those of two people."""
    table = draft.truth.copy()
    proportion = draft.rng.uniform(0.1, 0.3)
    is_hidden = draft.rng.random((draft.n_rows, len(draft.items))) < proportion
    absent = draft.rng.choice(draft.person.max() + 1, 2, replace=False)
    is_hidden[np.isin(draft.person, absent)] = True
    table[draft.items] = table[draft.items].mask(is_hidden)
    return table


def _add_total(draft, table):
    for frame in (draft.truth, table):
        frame["total"] = frame[MOOD].sum(axis=1, skipna=False)
    draft.fields["derived"] = {"total": {"sum": "mood"}}


def _add_not_applicable_codes(draft, table):
    rows = draft.rng.random(draft.n_rows) < 0.1
    draft.truth.loc[rows, "s2"] = np.nan
    table.loc[rows, "s2"] = NOT_APPLICABLE_CODE
    draft.fields["not_applicable"] = {"s2": [NOT_APPLICABLE_CODE]}


def _reverse_an_item(draft, table):
    for frame in (draft.truth, table):
        frame["m2"] = 6 - frame["m2"]
    draft.fields["reverse"] = draft.choose([["m2"], "auto"])


def _write_codes_and_labels(draft, table):
    text_columns = []
    if "labels" in draft.features:
        text_columns.append("m2")
        draft.fields["categories"]["m2"] = LABELS["m2"]
    if "nominal" in draft.features and "array" not in draft.features:
        text_columns.append("transport")
    for name in text_columns:
        table[name] = table[name].map(dict(enumerate(LABELS[name], start=1)))

    if "missing codes" in draft.features:
        numeric_items = [item for item in draft.items if item not in text_columns]
        for item in numeric_items:
            is_coded = table[item].isna() & (draft.rng.random(draft.n_rows) < 0.5)
            table.loc[is_coded, item] = MISSING_CODE
        draft.fields["missing"] = {item: [MISSING_CODE] for item in numeric_items}


def _renamed(value, positions):
    """Return a codebook's fields, or a part of them, with each column's position for its name."""
    if isinstance(value, str):
        return positions.get(value, value)
    if isinstance(value, list):
        return [_renamed(entry, positions) for entry in value]
    if isinstance(value, dict):
        renamed = {}
        for key, entry in value.items():
            renamed[_renamed(key, positions)] = _renamed(entry, positions)
        return renamed
    return value
