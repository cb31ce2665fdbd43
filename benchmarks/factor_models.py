"""Size, power, coverage and time of pool_cfa, pool_invariance and pool_indirect, beside R's."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import covers, impute, options, replicate, report, timed
from benchmarks.data import BFI_REVERSED, load_items, standard_mask
from benchmarks.r_peers import run_r, speed_row
from benchmarks.structure_studies import blocks_of, misfit, scattered
from benchmarks.studies import VARIATIONS, Items, Study, cells, standardised, traits
from sklearn_itemimpute import Codebook, JointItemImputer
from sklearn_itemimpute.inference import pool_cfa, pool_indirect, pool_invariance

M, GROUP = 10, 15
# R is slow, so it gets only the first samples.
MOST_FOR_FIML, MOST_FOR_SEMTOOLS = 200, 30


def lavaan_model(n_scales):
    parts = (" + ".join(f"v{x}" for x in items) for items in blocks_of(n_scales, 5).values())
    return "; ".join(f"f{number} =~ {items}" for number, items in enumerate(parts))


def scattered_cells(rng, table):
    return scattered(rng, table, 0.2, 15)


def a_scale(rng, table):
    """30% lack the first scale, more of those who are high on the second; and 5% of the cells."""
    gone = rng.random(len(table)) < expit(standardised(table[:, 5:10].mean(axis=1)) - 1.0)
    return cells(table, gone, slice(5)) | scattered(rng, table, 0.05, 15)


def true_model(items, hide):
    """400 people and three scales of 5. Every other person is in the second group."""

    def sample(rng, n):
        answers = [items.answer(rng, trait, 5) for trait in traits(rng, n, 3, 0.4)]
        return np.column_stack([*answers, np.arange(n) % 2])

    return Study(400, sample, hide, {}, {"scales": blocks_of(3, 5)})


def studies():
    kinds = {"Normal": Items(), "Skewed": VARIATIONS["skewed"]}
    return {
        f"{kind} items, {lost}": true_model(items, hide)
        for kind, items in kinds.items()
        for lost, hide in [("scattered", scattered_cells), ("a scale missing", a_scale)]
    }


def truths(study):
    """Return the population's first loading, first factor correlation and indirect effect."""
    population = study.sample(np.random.default_rng(0), 1_000_000)[:, :15]
    correlation = np.corrcoef(population.T)
    within, between = (
        correlation[:5, :5][np.triu_indices(5, 1)].mean(),
        correlation[:5, 5:10].mean(),
    )
    mediator, x, y = population.reshape(-1, 3, 5).mean(axis=2).T
    b = np.linalg.lstsq(np.column_stack([mediator, x, x**0]), y, rcond=None)[0][0]
    return np.sqrt(within), between / within, np.polyfit(x, mediator, 1)[0] * b


def versions(rng, study, book):
    """Yield the sample without missing values, its complete cases and its imputations."""
    complete, X = study.draw(rng)
    yield "Complete data", impute(JointItemImputer(book), complete, 2, rng)
    # With a fifth of the cells missing, hardly anyone is complete.
    if len(cases := X[~np.isnan(X).any(axis=1)]) > 50:
        yield "Complete cases", impute(JointItemImputer(book), cases, 2, rng)
    yield "Ours", impute(JointItemImputer(book), X, M, rng)


def one_fit(rng, study, truth):
    for method, imputations in versions(rng, study, study.codebook):
        try:
            result = pool_cfa(imputations)
        except ValueError:
            yield {"method": method, "fails": True}
            continue
        record = {"method": method, "fails": False, "rejects": result.fit.p_value < 0.05}
        if truth:
            scored = imputations.with_codebook(
                Codebook(scales=dict(zip("mxy", blocks_of(3, 5).values(), strict=True)))
            )
            indirect = pool_indirect(scored, "x", "m", "y", random_state=rng)["indirect"]
            record["loadings"] = covers(result.loadings, truth[0])[:5].mean()
            record["correlations"] = covers(result.factor_correlations, truth[1])[:2].mean()
            record["indirect"] = covers(indirect, truth[2])
        yield record


def one_invariance(rng, study):
    for method, imputations in versions(rng, study, replace(study.codebook, by=GROUP)):
        if method != "Complete cases":
            result = pool_invariance(imputations, GROUP)
            rejects = np.append(result.configural.p_value, result.tests.p_value) < 0.05
            yield {
                "method": method,
                **dict(zip(["configural", "metric", "scalar"], rejects, strict=True)),
            }


def first_samples(study, count):
    """Yield the generators and the incomplete tables of the first replications."""
    for seed in np.random.SeedSequence(0).spawn(count):
        yield (rng := np.random.default_rng(seed)), study.draw(rng)[1]


def rate_in_r(package, tables, p_value):
    """Return how often an R expression in the table ``x`` is below .05."""
    frames = [pd.DataFrame(x).add_prefix("v").assign(sample=n) for n, x in enumerate(tables)]
    call = f"sapply(split(X, X$sample), function(x) tryCatch({p_value}, error = function(e) NA))"
    found = run_r(package, call, pd.concat(frames), output="data.frame(p = result)")[1]
    return "skipped" if found is None else f"{100 * (found['p'].dropna() < 0.05).mean():.1f}"


def fiml(study, args):
    tables = (X for _, X in first_samples(study, min(args.replications, MOST_FOR_FIML)))
    fit = f"cfa('{lavaan_model(3)}', x, missing = 'fiml', estimator = 'MLR', baseline = FALSE)"
    return rate_in_r("lavaan", tables, f"lavInspect({fit}, 'test')[[2]]$pvalue")


def semtools(study, args):
    samples = first_samples(study, min(args.replications, MOST_FOR_SEMTOOLS))
    stacks = (
        np.vstack(list(impute(JointItemImputer(study.codebook), X, M, rng))) for rng, X in samples
    )
    fit = f"cfa.mi('{lavaan_model(3)}', split(x, rep(1:{M}, each = nrow(x) / {M})))"
    return rate_in_r("semTools", stacks, f"lavTestLRT.mi({fit}, asymptotic = TRUE)[['pvalue']]")


def percentages(records):
    return (
        100
        * records.drop(columns="replication")
        .set_index("method")
        .astype(float)
        .groupby("method")
        .mean()
    )


def fit_tables(args):
    tests, intervals = [], []
    for name, study in {**studies(), "Wrong factor model": misfit(is_wrong=True)}.items():
        truth = None if study.statistics else truths(study)
        rates = percentages(replicate(one_fit, args, study, truth))
        rejects = {x: f"{y:.1f}" for x, y in rates["rejects"].items()}
        peers = {"FIML": fiml(study, args), "semTools": semtools(study, args)}
        tests.append({"Study": name, "Complete cases": "too few", **rejects, **peers})
        for method, row in rates.iterrows() if truth else ():
            found = {
                x.capitalize(): f"{row[x]:.1f}" for x in ("loadings", "correlations", "indirect")
            }
            intervals.append({"Study": name, "Method": method, **found})
        if failed := rates["fails"][rates["fails"] > 0].round(1).to_dict():
            tests[-1]["Fits that failed, %"] = ", ".join(f"{x}: {y}" for x, y in failed.items())
    note = f"{args.replications} replications, m = {M}."
    report(args, "factor_tests", tests, note)
    report(args, "factor_intervals", intervals, note)


def invariance_table(args):
    rows = [
        {"Study": name, "Method": method, **{x.capitalize(): f"{y:.1f}" for x, y in row.items()}}
        for name, study in studies().items()
        for method, row in percentages(replicate(one_invariance, args, study)).iterrows()
    ]
    report(args, "factor_invariance", rows, f"{args.replications} replications, m = {M}.")


def speed_table(args):
    items = load_items(args.data, "bfi")
    X = standard_mask(items.assign(**{x: 7 - items[x] for x in BFI_REVERSED}))[1]
    imputations = impute(JointItemImputer(Codebook(scales=blocks_of(5, 5))), X, 20, 0)
    call = f"fit <- cfa.mi('{lavaan_model(5)}', tables); summary(fit); "
    call += "fitMeasures(fit, c('cfi', 'rmsea'))"
    setup = "tables <- split(X, rep(1:20, each = nrow(X) / 20))"
    theirs = run_r("semTools", call, np.vstack(list(imputations)), setup=setup, repeats=2)[0]
    ours = timed(lambda: pool_cfa(imputations), 2)[0]
    report(args, "speed_cfa", [speed_row("20 imputations of bfi", "semTools", ours, theirs)])


def main():
    parts = {"fit": fit_tables, "invariance": invariance_table, "speed": speed_table}
    args = options(__doc__, replications=500, data=True, parts=list(parts))
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()
