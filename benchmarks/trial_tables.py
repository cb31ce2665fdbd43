"""A trial's adjusted differences, reference-based imputation, and the time of a mixed model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import covers, impute, options, replicate, report, timed
from benchmarks.r_peers import run_r, speed_row
from benchmarks.trial_designs import Trial
from sklearn_itemimpute import Codebook, JointItemImputer, RandomImputer
from sklearn_itemimpute.inference import pool_difference, pool_formula, pool_marginal_means

M = 20
N_VISITS = 3
N_ITEMS = 8
FORMULAS = {
    "Last visit": "score ~ baseline(score) + C(arm)",
    "All visits": "score ~ baseline(score) * C(visit) + C(arm) * C(visit)",
}


def trials():
    """Return trials in which 40% leave, by their last score or by their baseline in one arm."""
    designs = {}
    for per_arm in (50, 200):
        for n_arms, items, cause in [
            (2, "symmetric", "previous visit"),
            (3, "symmetric", "baseline by arm"),
            (2, "skewed", "previous visit"),
        ]:
            trial = Trial(per_arm * n_arms, N_ITEMS, 1, N_VISITS, n_arms, items=items, cause=cause)
            lost = "dropout" if cause == "previous visit" else "missed visits"
            designs[f"{n_arms} arms of {per_arm}, {items} items, {lost}"] = trial
    return designs


def as_frame(table):
    items = [f"q{number}" for number in range(N_ITEMS)]
    return pd.DataFrame(table, columns=[*items, "arm", "id", "visit"])


def codebook_of(trial):
    categories = trial.codebook.categories
    design = {"by": "arm", "person": "id", "wave": "visit"}
    return Codebook(scales={"score": ["q*"]}, categories=categories, **design)


def adjusted_difference(imputations, model):
    last = N_VISITS - 1
    if model == "Last visit":
        at_last = imputations.filter(lambda table: table["visit"] == last)
        return pool_marginal_means(at_last, FORMULAS[model], "arm").differences["1 - 0"]
    adjusted = pool_marginal_means(imputations, FORMULAS[model], "arm", by="visit")
    return adjusted.differences[last, "1 - 0"]


def one_trial(rng, trial, truth):
    complete, X = trial.draw(rng)
    book = codebook_of(trial)
    in_complete_data = trial.effect(trial.scores(complete)).value
    imputations = impute(JointItemImputer(book), as_frame(X), M, rng)
    attended = impute(RandomImputer(book), as_frame(X).dropna(), 2, 0)
    results = {
        f"Joint, {model.lower()}": adjusted_difference(imputations, model) for model in FORMULAS
    }
    one_model = JointItemImputer(replace(book, by=None, covariates=["arm"], nominal=["arm"]))
    together = impute(one_model, as_frame(X), M, rng)
    results["Joint, arm as a covariate"] = adjusted_difference(together, "Last visit")
    results["Complete cases"] = adjusted_difference(attended, "Last visit")
    for method, pooled in results.items():
        yield {
            "method": method,
            "change": pooled.estimate - in_complete_data,
            "squared": (pooled.estimate - truth) ** 2,
            "se": pooled.std_error,
            "covers": covers(pooled, truth),
        }


def differences_table(args):
    rows = []
    for name, trial in trials().items():
        records = replicate(one_trial, args, trial, trial.true_effect())
        means = records.groupby("method", sort=False).mean()
        for number, (method, row) in enumerate(means.iterrows()):
            relative_mse = row["squared"] / means["squared"]["Complete cases"]
            rows.append(
                {
                    "Study": "" if number else name,
                    "Method": method,
                    "Bias in SE": f"{row['change'] / row['se']:+.2f}",
                    "Coverage": f"{100 * row['covers']:.1f}",
                    "RMSE / complete cases'": f"{np.sqrt(relative_mse):.2f}",
                }
            )
    report(args, "trial_differences", rows, f"{args.replications} replications, m = {M}.")


def difference_at(imputations, visit):
    at_visit = imputations.filter(lambda table: table["visit"] == visit)
    return pool_difference(at_visit, "score", by="arm")


def one_shift(rng, trial):
    _, X = trial.draw(rng)
    imputations = impute(JointItemImputer(codebook_of(trial)), as_frame(X), M, rng)
    at_random = np.array([difference_at(imputations, visit).estimate for visit in range(N_VISITS)])
    attended = ~np.isnan(trial.scores(X)[1::2, :, 0])  # Every second person is treated.
    last_visits = N_VISITS - 1 - attended[:, ::-1].argmax(axis=1)
    closed_forms = {
        "jump": at_random[-1] * np.mean(last_visits == N_VISITS - 1),
        "increments": at_random[last_visits].mean(),
    }
    for method, closed_form in closed_forms.items():
        shifted = imputations.shift_to_reference(0, method=method, random_state=rng)
        pooled = difference_at(shifted, N_VISITS - 1)
        yield {
            "method": method,
            "moved": (pooled.estimate - at_random[-1]) / pooled.std_error,
            "error": (pooled.estimate - closed_form) / pooled.std_error,
        }


def reference_table(args):
    rows = []
    for name, trial in trials().items():
        if trial.n_arms > 2:
            continue
        for method, records in replicate(one_shift, args, trial).groupby("method", sort=False):
            errors = records["error"]
            rows.append(
                {
                    "Study": name,
                    "Method": method,
                    "Moved by": f"{records['moved'].mean():+.2f}",
                    "Mean error": f"{errors.mean():+.3f}",
                    "SD of the error": f"{errors.std():.3f}",
                    "Largest error": f"{errors.abs().max():.2f}",
                }
            )
    report(args, "trial_reference", rows, f"{args.replications} replications, m = {M}.")


def mixed_table(args):
    rng = np.random.default_rng(0)
    rows = []
    gaps = []
    for n_clusters, size in [(300, 5), (300, 30), (3000, 10)]:
        cluster = np.arange(n_clusters).repeat(size)
        x, z = rng.standard_normal((2, len(cluster)))
        level, slope = rng.standard_normal((2, n_clusters))[:, cluster]
        y = 0.3 * z + 0.6 * level + (0.5 + 0.3 * slope) * x + rng.standard_normal(len(cluster))
        table = pd.DataFrame({"y": y, "x": x, "z": z, "cluster": cluster})
        book = Codebook(items=["y", "x", "z"], cluster="cluster")
        imputations = impute(RandomImputer(book), table, M, 0)
        formula = "y ~ x + z + (1 + x | cluster)"
        seconds, ours = timed(lambda x=imputations, y=formula: pool_formula(x, y), repeats=3)
        output = "c(fixef(result), as.data.frame(VarCorr(result))$vcov)"
        theirs, values = run_r("lme4", f"lmer({formula}, X)", table, output=output, repeats=3)
        rows.append(speed_row(f"{n_clusters} clusters of {size}", "lme4", seconds / M, theirs))
        if values is not None:
            gaps.append(np.max(np.abs(ours.estimate - values["x"]) / ours.std_error))
    note = f"The estimates differ by at most {max(gaps):.4f} standard errors." if gaps else ""
    report(args, "speed_mixed", rows, note)


def main():
    parts = {"differences": differences_table, "reference": reference_table, "mixed": mixed_table}
    args = options(__doc__, replications=400, parts=list(parts))
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()
