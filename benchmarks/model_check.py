"""How often the check of the imputation model flags unsuitable studies and sound ones."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from benchmarks import analysis_studies as declared
from benchmarks.common import impute, options, replicate, report, timed
from benchmarks.design_studies import real_designs, simulated_designs
from benchmarks.structure_studies import blocks_of, diary, small_and_wide
from benchmarks.studies import (
    VARIATIONS,
    Items,
    Study,
    cells,
    heavy_dropout,
    mean_of,
    real_studies,
    sd_of,
    three_forms,
    traits,
    trial,
)
from benchmarks.trial_designs import small_trials
from sklearn_itemimpute import JointItemImputer

M = 5
TIMED_PAIRS = 11
X, Y, CLASS = slice(5), slice(5, 15), 15
TWO_SCALES = {"x": [*range(5)], "y": [*range(5, 15)]}


def lacking_y(rng, table):
    return cells(table, rng.random(len(table)) < 0.3, Y)


def is_in_valley(table):
    score = table[:, Y].mean(axis=1)
    return 1.0 * ((score > 2.95) & (score < 3.55))


def bimodal(remedy=None):
    """Let a scale have a well and an ill group, with a valley between them."""

    def sample(rng, n):
        is_ill = rng.random(n) < 0.3
        y = np.where(is_ill, 1.3, -0.8) + 0.45 * rng.standard_normal(n)
        x = 0.5 * y + 0.85 * rng.standard_normal(n)
        items = Items(loading=0.8)
        table = np.hstack([items.answer(rng, x, 5), items.answer(rng, y, 10)])
        return np.column_stack([table, is_in_valley(table) if remedy == "item" else is_ill])

    def hide(rng, table):
        hidden = lacking_y(rng, table)
        hidden[:, CLASS] = hidden[:, Y.start] & (remedy == "item")
        return hidden

    def valley(table):
        return mean_of(table[:, CLASS] if remedy == "item" else is_in_valley(table))

    fields = {None: {}, "by": {"by": CLASS}, "item": {"items": range(16)}}[remedy]
    return Study(500, sample, hide, {"valley": valley}, {"scales": TWO_SCALES, **fields})


def profiles(remedy=None):
    """Put people in three latent classes: low on both scales, high on x, and high on y."""

    def sample(rng, n):
        profile = rng.integers(3, size=n)
        centres = np.array([[-0.7, -0.7], [1.3, -0.5], [-0.5, 1.3]])[profile]
        x, y = (centres + 0.4 * rng.standard_normal((n, 2))).T
        items = Items(loading=0.8)
        return np.column_stack([items.answer(rng, x, 5), items.answer(rng, y, 10), profile])

    def sd_within(table):
        profile = table[:, CLASS].astype(int)
        score = table[:, Y].mean(axis=1)
        return sd_of(score - (np.bincount(profile, score) / np.bincount(profile))[profile])

    fields = {"scales": TWO_SCALES, "by": CLASS if remedy == "by" else None}
    return Study(500, sample, lacking_y, {"SD within classes": sd_within}, fields)


def linear_formula_with_curved_income(remedy=None):
    """Regress health on age and income alone, although income bends with age."""
    study = declared.curved_income()

    def age_slope(table):
        age, income, health = table.T
        return declared.slope_of(health, [age, income])

    formulas = ["`2` ~ `0` + `1`"]
    if remedy:
        formulas += ["`1` ~ `0` + I(`0`**2)"]
    fields = {"items": range(3), "analyses": formulas}
    return replace(study, statistics={"slope of age": age_slope}, fields=fields)


def undeclared(study):
    return replace(study, fields=study.fields | {"analyses": None})


def one_group(study):
    return replace(study, fields={"scales": blocks_of(2, 8), "covariates": [16]})


def continuous_columns():
    """Relate five normal columns and a lognormal one. Three of them are often missing."""

    def sample(rng, n):
        table = traits(rng, n, 6, 0.4).T.copy()
        table[:, 2] = np.exp(0.7 * table[:, 2])
        return table

    def hide(rng, table):
        risk = expit(table[:, [5]] - 1.3)
        return (rng.random(table.shape) < risk) & (np.arange(6) < 3)

    return Study(400, sample, hide, {})


def unsuitable_studies():
    """Return each study, and then the same with the remedies that the warning names."""
    moderation = declared.moderation(declared.lacking(declared.Y))
    groups = simulated_designs()["Moderation"]
    return {
        "Bimodal scale": bimodal(),
        "Bimodal scale, with its groups in by": bimodal("by"),
        "Bimodal scale, with the valley as an item": bimodal("item"),
        "Latent profiles": profiles(),
        "Latent profiles, in by": profiles("by"),
        "Curved income": undeclared(declared.curved_income()),
        "Curved income, declared": declared.curved_income(),
        "Curved income in a linear formula": linear_formula_with_curved_income(),
        "Curved income in a linear formula, its curve declared": linear_formula_with_curved_income(
            1
        ),
        "Curve": undeclared(declared.curve()),
        "Curve, declared": declared.curve(),
        "Moderation": undeclared(moderation),
        "Moderation, declared": moderation,
        "Groups with different slopes": one_group(groups),
        "Groups with different slopes, in by": groups,
    }


def sound_studies():
    dropout = heavy_dropout(Items())
    return {
        "Trial": trial(Items()),
        "Three forms": three_forms(Items()),
        "Heavy dropout": dropout,
        "Heavy dropout, 5,000 people": replace(dropout, n_people=5000),
        **{f"Heavy dropout, {kind}": heavy_dropout(items) for kind, items in VARIATIONS.items()},
        "Small and wide": small_and_wide(with_scales=True),
        "Continuous columns": continuous_columns(),
        "Classes": simulated_designs()["Classes"],
        "Diary of 21 days": diary(21, 100),
        **{name: small_trials()[name] for name in ("60 per arm", "30 per arm, dropout")},
        "500 per arm, dropout": replace(small_trials()["30 per arm, dropout"], n_people=1000),
    }


def one(rng, study):
    complete, table = study.draw(rng)
    imputations = impute(JointItemImputer(study.codebook), table, M, rng, check_model=True)
    check = imputations.model_check
    flagged = [] if check is None else np.array(check.names, dtype=object)[check.flagged, 1]
    record = {"ran": check is not None, "flagged": len(flagged) > 0, "kinds": set(flagged)}
    for statistic in list(getattr(study, "statistics", {}).values())[:1]:
        estimates, variances = np.array([statistic(each) for each in imputations]).T
        record["change"] = estimates.mean() - statistic(complete).value
        record["se"] = np.sqrt(variances.mean() + (1 + 1 / M) * estimates.var(ddof=1))
    yield record


def rates(args, studies):
    rows = []
    for name, study in studies.items():
        records = replicate(one, args, study)
        kinds = records["kinds"].map(sorted).explode().value_counts()
        row = {"Study": name, "Flagged, %": f"{100 * records['flagged'].mean():.0f}"}
        row["Mostly for"] = kinds.index[0] if len(kinds) else ""
        if not records["ran"].all():
            row["Flagged, %"] += f" (it ran in {records['ran'].mean():.0%})"
        if "change" in records:
            row["Bias in SE"] = f"{records['change'].mean() / records['se'].mean():+.2f}"
        rows.append(row)
    return rows


def cost_table(args):
    studies = sound_studies() | unsuitable_studies()
    rows = []
    for name in ("Trial", "60 per arm", "Heavy dropout, 5,000 people", "Moderation, declared"):
        table = studies[name].draw(np.random.default_rng(0))[1]
        imputer = JointItemImputer(studies[name].codebook)
        run = partial(impute, imputer, table, 20, 0)
        # Runs in pairs, since the check takes less time than a machine's speed drifts by.
        ratios = [
            timed(partial(run, check_model=True))[0] / timed(run)[0] for _ in range(TIMED_PAIRS)
        ]
        rows.append({"Study": name, "Cost in imputations": f"{20 * (np.median(ratios) - 1):.1f}"})
    report(args, "model_check_cost", rows)


def main():
    args = options(
        __doc__, replications=200, data=True, parts=["unsuitable", "sound", "real", "cost"]
    )
    note = f"{args.replications} replications, m = {M}."
    if "unsuitable" in args.parts:
        report(args, "model_check_unsuitable", rates(args, unsuitable_studies()), note)
    if "sound" in args.parts:
        report(args, "model_check_sound", rates(args, sound_studies()), note)
    if "real" in args.parts and args.data:
        real = real_studies(args.data) | real_designs(args.data)
        report(args, "model_check_real", rates(args, real), note)
    if "cost" in args.parts:
        cost_table(args)


if __name__ == "__main__":
    main()
