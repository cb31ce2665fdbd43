"""
What do I do with a raw export?
===============================

First we invent a file as Qualtrics writes it: two header rows, bookkeeping, answers in words, and a
follow-up that only some people saw.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_itemimpute import JointItemImputer, MultipleImputer, guess_codebook, io, plot, report
from sklearn_itemimpute.datasets import ampute, make_questionnaire

answers, book = make_questionnaire(300, n_scales=2, random_state=0)
words = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
export = ampute(answers[book.items], 0.06, random_state=0).replace(dict(enumerate(words, start=1)))
export.columns = [f"Q{block}_{number}" for block in (1, 2) for number in range(1, 6)]
export["Q3"] = np.where(answers["group"] == 1, "Yes", "No")
export["Q4"] = np.where(answers["group"] == 1, np.arange(300) % 4 + 1, np.nan)
export = export.assign(StartDate="2026-03-02", EndDate="2026-03-02", Progress=100)
export = export.assign(ResponseId=[f"R_{number}" for number in range(300)])
labels = {name: f"The text of {name}" for name in export}
labels |= {"ResponseId": "Response ID", "StartDate": "Start Date", "EndDate": "End Date"}
folder = Path(tempfile.mkdtemp())
pd.concat([pd.DataFrame([labels]), export]).to_csv(folder / "export.csv", index=False)

# %%
# ``itemimpute export.csv --report report.html`` does all the rest in one command. In Python, read
# the file, and read what was guessed of it.

survey = io.read_survey(folder / "export.csv")
guess = guess_codebook(survey)
print(guess)

# %%
# Impute, and write :doc:`the report <../report>`, which shows this figure among others.

imputations = MultipleImputer(JointItemImputer(guess.codebook), random_state=0).fit_impute(survey)
report.write_report(imputations, folder / "report.html", title="Our survey", guess=guess)
plot.observed_vs_imputed(imputations)
plt.show()
