"""Bias, coverage, size and time of the ordinal factor model, and the number of factors."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy.spatial.distance import squareform

from benchmarks.common import covers, impute, options, peak_memory, replicate, report, timed
from benchmarks.data import BFI_REVERSED, load_items, simulated, standard_mask
from benchmarks.factor_models import a_scale, lavaan_model, scattered_cells, true_model
from benchmarks.r_peers import run_r, speed_row
from benchmarks.structure_studies import blocks_of, misfit, scattered
from benchmarks.studies import VARIATIONS, Items, traits
from sklearn_itemimpute import Codebook, ItemImputeWarning, JointItemImputer, RandomImputer
from sklearn_itemimpute.inference import pool_cfa, pool_correlations, pool_efa
from sklearn_itemimpute.psychometrics import parallel_analysis

M = 20
KINDS = {
    "Symmetric": Items(),
    "Skewed": VARIATIONS["skewed"],
    "Two-valued": VARIATIONS["2 categories"],
}
LOSSES = {"scattered": scattered_cells, "a scale missing": a_scale}
FACTOR_CORRELATION = 0.4
# People, factors, items per factor, their loading, and the factors' correlation.
DIMENSIONS = {
    "One factor": (300, 1, 12, 0.5, 0.0),
    "Three clear factors": (300, 3, 5, 0.7, 0.3),
    "Three weak factors": (300, 3, 6, 0.5, 0.3),
    "Three factors that correlate .6": (400, 3, 5, 0.7, 0.6),
    "Two factors, 120 people": (120, 2, 10, 0.55, 0.3),
    "Six factors": (400, 6, 5, 0.6, 0.2),
}


def as_it_is(table, book):
    """Return a complete table as two equal imputations, to analyse it by the same code."""
    return impute(RandomImputer(book), table, 2, 0)


def with_warnings(call):
    """Return the result, and whether it warned that its test cannot be trusted."""
    with warnings.catch_warnings(
        record=True, action="always", category=ItemImputeWarning
    ) as caught:
        result = call()
    return result, any("trusted" in str(x.message) or "flatter" in str(x.message) for x in caught)


def quantities(imputations, model, items):
    """Return those of the first scale: the pooled estimates, their positions, and true values."""
    _, second_items = np.triu_indices(15, 1)
    pairs = np.flatnonzero(second_items < 5)
    # The first threshold of each item is there even if a rare category is empty.
    firsts = [model.thresholds.names.index((item, 1)) for item in range(5)]
    loading = items.loading
    return {
        "Polychoric": (pool_correlations(imputations, ordinal=True), pairs, loading**2),
        "Loading": (model.loadings, range(5), loading),
        "Factor correlation": (model.factor_correlations, range(2), FACTOR_CORRELATION),
        "Threshold": (model.thresholds, firsts, items.cuts[0]),
        "Discrimination": (model.discriminations, range(5), loading / np.sqrt(1 - loading**2)),
        "Difficulty": (model.difficulties, firsts, items.cuts[0] / loading),
    }


def one_model(rng, study, items):
    complete, X = study.draw(rng)
    book = study.codebook
    versions = {"Complete data": as_it_is(complete, book)}
    cases = X[~np.isnan(X).any(axis=1)]
    if len(cases) > 50:  # With a fifth of the cells missing, hardly anyone is complete.
        versions["Complete cases"] = as_it_is(cases, book)
    versions["Ours"] = impute(JointItemImputer(book), X, M, rng)
    for method, imputations in versions.items():
        try:
            model, warns = with_warnings(lambda x=imputations: pool_cfa(x, ordinal=True))
        except ValueError:
            yield {"method": method, "quantity": "test", "fails": True}
            continue
        rejects = model.fit.p_value < 0.05
        yield {
            "method": method,
            "quantity": "test",
            "fails": False,
            "rejects": rejects,
            "warns": warns,
        }
        if items is None:  # The true values of a wrong model are unknown.
            continue
        for name, (pooled, positions, truth) in quantities(imputations, model, items).items():
            yield {
                "method": method,
                "quantity": name,
                "error": np.mean(pooled.estimate[positions] - truth),
                "se": np.mean(pooled.std_error[positions]),
                "covers": np.mean(covers(pooled, truth)[positions]),
            }


def validity_tables(args):
    studies = {
        f"{kind}, {lost}": (true_model(items, hide), items)
        for kind, items in KINDS.items()
        for lost, hide in LOSSES.items()
    }
    studies["Wrong factor model"] = (misfit(is_wrong=True), None)
    estimates = []
    tests = []
    for name, (study, items) in studies.items():
        records = replicate(one_model, args, study, items).set_index(["method", "quantity"])
        means = records.astype(float).groupby(["method", "quantity"], sort=False).mean()
        for method, rows in means.groupby("method", sort=False):
            rows = rows.droplevel("method")
            labels = {"Study": name, "Method": method}
            rates = 100 * rows.loc["test", ["rejects", "warns", "fails"]]
            tests.append(labels | {x.capitalize(): f"{rate:.1f}" for x, rate in rates.items()})
            cells = {
                quantity: f"{row['error'] / row['se']:+.2f}; {100 * row['covers']:.1f}"
                for quantity, row in rows.drop("test").iterrows()
            }
            if cells:
                estimates.append(labels | cells)
    note = f"{args.replications} replications, m = {M}."
    report(args, "ordinal_estimates", estimates, note)
    report(args, "ordinal_tests", tests, note)


def one_count(rng, design, is_ordinal):
    n_people, n_factors, n_items, loading, correlation = design
    items = Items(cuts=(VARIATIONS["skewed"] if is_ordinal else Items()).cuts, loading=loading)
    factors = traits(rng, n_people, n_factors, correlation)
    complete = np.column_stack([items.answer(rng, factor, n_items) for factor in factors])
    X = np.where(scattered(rng, complete, 0.2), np.nan, complete)
    imputations = impute(JointItemImputer(), X, M, rng)
    counts = {}
    for method, tables in {"Complete data": as_it_is(complete, None), "Ours": imputations}.items():
        result = pool_efa(tables, 1, ordinal=is_ordinal, random_state=rng)
        is_above = result.eigenvalues > result.reference_eigenvalues
        counts[method] = max(np.cumprod(is_above).sum(), 1)
    pairs = pool_correlations(imputations, ordinal=is_ordinal).estimate
    counts["Usual reference"] = parallel_analysis(squareform(pairs) + np.eye(X.shape[1]), n_people)
    for method, count in counts.items():
        yield {"method": method, "Right": count == n_factors, "Too many": count > n_factors}


def factors_table(args):
    rows = []
    for name, design in DIMENSIONS.items():
        for is_ordinal in (False, True):
            records = replicate(one_count, args, design, is_ordinal)
            rates = 100 * records.groupby("method", sort=False)[["Right", "Too many"]].mean()
            cells = {x: f"{y['Right']:.0f} ({y['Too many']:.0f})" for x, y in rates.iterrows()}
            rows.append(
                {"Study": name, "Items": "Skewed, ordinal" if is_ordinal else "Symmetric", **cells}
            )
    report(args, "efa_factors", rows, f"{args.replications} replications, m = {M}.")


def speed_table(args):
    items = load_items(args.data, "bfi")
    _, X = standard_mask(items.assign(**{x: 7 - items[x] for x in BFI_REVERSED}))
    imputations = impute(JointItemImputer(Codebook(scales=blocks_of(5, 5))), X, M, 0)
    call = f"fit <- cfa.mi('{lavaan_model(5)}', tables, ordered = names(X)); summary(fit); "
    call += "fitMeasures(fit, c('cfi', 'rmsea'), test = 'D2')"
    setup = f"tables <- split(X, rep(1:{M}, each = nrow(X) / {M}))"
    stacked = pd.DataFrame(np.vstack(list(imputations))).add_prefix("v")
    theirs, _ = run_r("semTools", call, stacked, setup=setup)
    ours, _ = timed(lambda: pool_cfa(imputations, ordinal=True))

    book = Codebook(scales=blocks_of(5, 20))
    wide = impute(JointItemImputer(book), simulated(2500, 100), M, 0)
    start = time.perf_counter()
    peak = peak_memory(lambda: pool_cfa(wide, ordinal=True))
    seconds = time.perf_counter() - start
    note = f"100 items of 2,500 people take {seconds:.0f} s, and {peak / 1e6:.0f} MB at the peak."
    row = speed_row(f"Ordinal CFA of bfi, {M} imputations", "semTools", ours, theirs)
    report(args, "speed_ordinal", [row], note)


def main():
    parts = {"validity": validity_tables, "factors": factors_table, "speed": speed_table}
    args = options(__doc__, replications=400, data=True, parts=list(parts))
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()
