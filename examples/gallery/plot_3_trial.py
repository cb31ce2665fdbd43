"""
Did the treatment work, despite dropout?
========================================

In this simulated trial, the treatment raises well-being. In the treated arm, people who began well
often stay away from the follow-up, so those who came understate its effect.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_itemimpute import Codebook, JointItemImputer, MultipleImputer, inference, plot

rng, items = np.random.default_rng(0), [f"w{number}" for number in range(1, 7)]
trial = pd.DataFrame({"id": np.arange(400).repeat(2), "month": [0, 6] * 400})
trial["arm"] = trial["id"] % 2
usual = rng.normal(size=400)[trial["id"]]
level = 3 + 0.8 * usual + rng.normal(0, 0.3, 800) + 0.4 * trial["arm"] * (trial["month"] == 6)
trial[items] = (level.to_numpy()[:, None] + rng.normal(0, 0.6, (800, 6))).round().clip(1, 5)


def difference(table):
    means = table[table["month"] == 6].groupby("arm")[items].mean().mean(axis=1)
    return round(means[1] - means[0], 3)


print("Had everyone come:", difference(trial))
began_well = trial[items].mean(axis=1).groupby(trial["id"]).transform("first") > 3
probability = np.where(began_well & (trial["arm"] == 1), 0.6, 0.1)
trial.loc[(trial["month"] == 6) & (rng.random(800) < probability), items] = np.nan
print("Among those who came:", difference(trial))

# %%
# The codebook states the design: a model per arm, in which a person's waves inform each other.

book = Codebook(scales={"well": items}, person="id", wave="month", by="arm")
imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(trial)


def effect(imputed):
    return inference.pool_difference(imputed.filter(trial["month"] == 6), "well", by="arm")


print(effect(imputations))

# %%
# That assumes that the baseline explains who left. How much worse off must the treated arm's
# dropouts have been, in points per answer, for the interval to include zero?

shifts = [-1, -0.75, -0.5, -0.25, 0]
plot.tipping_point(inference.tipping_point(imputations, effect, shifts, where=trial["arm"] == 1))
plt.show()
