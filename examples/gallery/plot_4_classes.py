"""
How much do classes differ?
===========================

Pupils in one class answer alike. An imputation that does not know the classes dilutes that, and
with it the intraclass correlation. Here 60 simulated classes of 15 rate their teacher, and 40% of
the pupils were absent.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_itemimpute import Codebook, JointItemImputer, MultipleImputer

rng, items = np.random.default_rng(0), ["t1", "t2", "t3", "t4", "t5"]
classes, motivation = np.arange(60).repeat(15), rng.normal(size=900)
level = 3 + rng.normal(0, 0.45, 60)[classes] + 0.4 * motivation + rng.normal(0, 0.5, 900)
answers = (level[:, None] + rng.normal(0, 0.6, (900, 5))).round().clip(1, 5)
complete = pd.DataFrame(answers, columns=items).assign(room=classes, motivation=motivation)
pupils = complete.copy()
pupils.loc[rng.random(900) < 0.4, items] = np.nan


def intraclass_correlation(table):
    scores = table[items].mean(axis=1).groupby(table["room"])
    between, within = 15 * scores.mean().var(), scores.var().mean()
    return (between - within) / (between + 14 * within)


# %%
# ``cluster`` gives the imputer a second level. ``map`` runs any analysis on each completed table.

correlations = {}
for name, cluster in [("With cluster", "room"), ("Classes ignored", None)]:
    book = Codebook(scales={"teacher": items}, covariates=["motivation"], cluster=cluster)
    imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(pupils)
    correlations[name] = imputations.map(intraclass_correlation)

_, ax = plt.subplots(figsize=(7.5, 2.4), layout="constrained")
for name, values in correlations.items():
    ax.plot(values, [name] * len(values), "o", alpha=0.5)
ax.axvline(intraclass_correlation(complete), color="black", label="Had nobody been absent")
ax.set(xlabel="Intraclass correlation, in each of 20 imputations", ylim=(1.5, -0.5), xlim=0)
ax.legend(loc="lower left", frameon=False)
plt.show()
