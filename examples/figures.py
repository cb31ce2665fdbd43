"""Draw the figures of the README and the manual."""

import os
import subprocess
from doctest import DocTestParser
from pathlib import Path

from sklearn.impute import KNNImputer, SimpleImputer

import sklearn_itemimpute as ii
from sklearn_itemimpute import plot
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.evaluation import compare_imputers

FOLDER = Path(__file__).parents[1] / "docs" / "figures"

answers, book = make_questionnaire(500, random_state=0)
survey = ampute(answers, 0.1, columns=book.items, random_state=0)
imputations = ii.MultipleImputer(ii.JointItemImputer(book), random_state=0).fit_impute(survey)
plot.observed_vs_imputed(imputations).figure.savefig(FOLDER / "observed_vs_imputed.png", dpi=110)

ours = [ii.JointItemImputer(), ii.MultivariateNormalImputer(), ii.TwoWayImputer()]
comparison = compare_imputers(answers, [*ours, KNNImputer(), SimpleImputer()], codebook=book)
plot.imputer_comparison(comparison).figure.savefig(FOLDER / "imputer_comparison.png", dpi=110)


def run_page(name):
    """Run a page's examples, and return the names that they define."""
    names = {}
    for example in DocTestParser().get_examples((FOLDER.parent / name).read_text("utf-8")):
        exec(example.source, names)
    return names


tipping = run_page("sensitivity.md")["result"]
plot.tipping_point(tipping).figure.savefig(FOLDER / "tipping_point.png", dpi=110)

check = run_page("checking.md")["imputations"].model_check
plot.draw_model_check(check).savefig(FOLDER / "model_check.png", dpi=110)

run_page("analyses.md")["ax"].figure.savefig(FOLDER / "simple_slopes.png", dpi=110)

study = run_page("study.md")
study["ax"].figure.savefig(FOLDER / "arms.png", dpi=110)

validation = run_page("validation.md")
validation["scree"].figure.savefig(FOLDER / "scree.png", dpi=110)
validation["curves"].figure.savefig(FOLDER / "response_curves.png", dpi=110)

options = ["--headless", "--hide-scrollbars", "--window-size=1100,640"]
options += [f"--screenshot={FOLDER / 'report.png'}"]
options += ["--no-sandbox"] * (os.name == "posix" and os.getuid() == 0)
report = study["folder"] / "report.html"
subprocess.run(["chromium", *options, report.as_uri()], check=True, capture_output=True)
