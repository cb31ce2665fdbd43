"""Declared analyses beside R's smcfcs and jomo: their time, and their bias."""

import numpy as np
import pandas as pd

from benchmarks.analysis_studies import W, X, Y, analysis_studies, undeclared
from benchmarks.common import impute, options, replicate, report, timed
from benchmarks.r_peers import installed, or_skipped, run_r
from sklearn_itemimpute import JointItemImputer
from sklearn_itemimpute.inference import pool

SCALES = {"x": X, "w": W, "y": Y}
_SMCFCS = "smcfcs(X, '{}', '{}', m = {{m}}, method = c({}))$impDatasets"
# Each incomplete column but the outcome gets a normal model.
_NORMAL = "ifelse(colSums(is.na(X)) > 0 & names(X) != 'y', 'norm', '')"
_ALL_NORMAL = "ifelse(colSums(is.na(X)) > 0, 'norm', '')"
_JOMO = (
    "split(jomo.lmer(y ~ x * z + (1 + x | cluster), X, level = c(1, 1, 1, 2, 1), nimp = {m}, "
    "output = 0), rep(0:{m}, each = nrow(X)))[-1]"
)
# Each study's other columns, its package, and the call. Both packages run their default iterations.
PEERS = {
    "Moderation, x missing": ([], "smcfcs", _SMCFCS.format("lm", "y ~ x * w", _NORMAL)),
    "Moderation, y missing": ([], "smcfcs", _SMCFCS.format("lm", "y ~ x * w", _NORMAL)),
    "Curve": ([], "smcfcs", _SMCFCS.format("lm", "y ~ x + I(x^2) + w", _NORMAL)),
    "Cox": (["t", "d"], "smcfcs", _SMCFCS.format("coxph", "Surv(t, d) ~ x + w + y", _ALL_NORMAL)),
    "Random slopes": (["z", "cluster"], "jomo", _JOMO),
}


def scale_scores(table, others):
    """Return what the peers impute: each scale's mean answer, if the person gave most of them."""
    frames = {name: pd.DataFrame(table[:, part]) for name, part in SCALES.items()}
    scores = {name: x.mean(axis=1).where(x.count(axis=1) > 2) for name, x in frames.items()}
    if scores["x"].notna().all():  # smcfcs refuses a table in which only the outcome is missing.
        scores["x"].iloc[0] = np.nan
    return pd.DataFrame(scores | dict(zip(others, table[:, 15:].T, strict=True)))


def theirs(name, table, m, repeats=1):
    """Return the peer's time, and its tables with each item set to its scale's score."""
    others, package, call = PEERS[name]
    seconds, long = run_r(
        package,
        call.format(m=m),
        scale_scores(table, others),
        setup="library(survival)",
        output="do.call(rbind, lapply(result, function(x) x[c('x', 'w', 'y')]))",
        repeats=repeats,
    )
    if long is None:
        return None, None
    scores = long.to_numpy().repeat(5, axis=1).reshape(m, len(table), 15)
    return seconds, [np.hstack([each, table[:, 15:]]) for each in scores]


def twenty(book, table):
    return timed(lambda: list(impute(JointItemImputer(book), table, 20, 0)), 2)[0]


def speed(name, study):
    table = study.draw(np.random.default_rng(0))[1]
    ours, plain = (twenty(x, table) for x in (study.codebook, undeclared(study.codebook)))
    seconds = theirs(name, table, 4, 2)[0]
    complete = study.sample(rng := np.random.default_rng(0), 10 * len(table))
    larger = twenty(study.codebook, np.where(study.hide(rng, complete), np.nan, complete))
    return {
        "Study": name,
        "Ours (s)": f"{ours:.2f}",
        "Times plain imputing's": f"{ours / plain:.1f}",
        "Ten times the rows: times as long": f"{larger / ours:.1f}",
        "Peer": PEERS[name][1],
        "Times as fast as the peer": or_skipped(seconds and 5 * seconds / ours, 1),
    }


def one(rng, name, study):
    complete, table = study.draw(rng)
    statistic = next(iter(study.statistics.values()))
    for method, tables in {
        "Ours": impute(JointItemImputer(study.codebook), table, 5, rng),
        "Peer": theirs(name, table, 5)[1],
        "Complete cases": [study.complete_cases(table)] * 2,
    }.items():
        pooled = pool(*np.array(list(map(statistic, tables))).T)
        yield {
            "method": method,
            "bias": (pooled.estimate - statistic(complete).value),
            "se": pooled.std_error,
        }


def bias(name, study, args):
    means = replicate(one, args, name, study).groupby("method", sort=False).mean()
    found = {f"{x}: bias in SE": f"{y['bias'] / y['se']:+.2f}" for x, y in means.iterrows()}
    return {"Study": name, "Peer": PEERS[name][1], **found}


def main():
    args, studies = (
        options(__doc__, replications=40, parts=["speed", "bias"]),
        analysis_studies(None),
    )
    if "speed" in args.parts:
        report(args, "speed_analyses", [speed(name, studies[name]) for name in PEERS])
    if "bias" in args.parts:
        names = [name for name, (_, package, _) in PEERS.items() if package == "smcfcs"]
        if rows := [bias(name, studies[name], args) for name in names if installed("smcfcs")]:
            report(args, "validity_smcfcs", rows, f"{args.replications} replications, m = 5.")


if __name__ == "__main__":
    main()
