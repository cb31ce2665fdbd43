"""How often check_analysis flags an estimate that imputing biases, and one that it does not."""

import numpy as np

from benchmarks.analysis_studies import analysis_studies, undeclared
from benchmarks.common import options, replicate, report
from sklearn_itemimpute import JointItemImputer
from sklearn_itemimpute.evaluation import check_analysis
from sklearn_itemimpute.inference import pool

STUDIES = ["Moderation, x missing", "Moderation, y missing", "Skewed outcome", "Curve"]
STUDIES += ["Random slopes", "Cox", "Differing loading", "Logistic"]
ALSO_DECLARED = ["Moderation, y missing", "Curve"]


def one(rng, study, book):
    def analysis(tables):
        found = np.array([[each(x) for each in study.statistics.values()] for x in tables])
        return pool(found[..., 0], found[..., 1])

    def remembering(tables):
        results.append(analysis(tables))
        return results[-1]

    (complete, X), results = study.draw(rng), []
    check = check_analysis(JointItemImputer(book), X, remembering, random_state=rng)
    for number, (name, statistic) in enumerate(study.statistics.items()):
        yield {
            "statistic": name,
            "bias": check.estimate[number] - statistic(complete).value,
            "se": results[0].std_error[number],
            "flagged": check.flagged[number],
        }


def main():
    args, studies, rows = options(__doc__, replications=50), analysis_studies(None), []
    for name, is_declared in [*((x, False) for x in STUDIES), *((x, True) for x in ALSO_DECLARED)]:
        study = studies[name]
        book = study.codebook if is_declared else undeclared(study.codebook)
        for statistic, found in replicate(one, args, study, book).groupby("statistic", sort=False):
            rows.append(
                {
                    "Study": name,
                    "Declared": "yes" if is_declared else "no",
                    "Statistic": statistic,
                    "Bias in SE": f"{found['bias'].mean() / found['se'].mean():+.2f}",
                    "Samples flagged": f"{found['flagged'].mean():.0%}",
                }
            )
    report(args, "check_analysis", rows, f"{args.replications} samples each, m = 20.")


if __name__ == "__main__":
    main()
