"""
How common is it, in a weighted survey?
=======================================

This simulated survey has 20 strata of three sampling units. The five poorest strata, where symptoms
are commoner and more answers are missing, were sampled four times as densely.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_itemimpute import Codebook, JointItemImputer, MultipleImputer, inference

rng, items = np.random.default_rng(0), [f"s{number}" for number in range(1, 8)]
unit = np.arange(60).repeat(40)
is_poor, age = unit < 15, rng.choice(["18-39", "40-64", "65+"], 2400)
level = 0.6 * is_poor + 0.3 * (age == "18-39") + rng.normal(0, 0.15, 60)[unit]
answers = (rng.normal(level, 0.8)[:, None] + rng.normal(0.3, 0.6, (2400, 7))).round().clip(0, 3)
survey = pd.DataFrame(answers, columns=items)
is_case, weight = survey.sum(axis=1) >= 10, np.where(is_poor, 1.0, 4.0)
print(f"Complete data: {np.average(is_case, weights=weight):.3f}; unweighted {is_case.mean():.3f}")

survey = survey.mask(rng.random((2400, 7)) < np.where(is_poor, 0.3, 0.1)[:, None])
survey = survey.assign(age=age, stratum=unit // 3, unit=unit, weight=weight)

# %%
# The design informs the imputation, and every pooled figure follows it. A case is defined after
# imputing, in each completed table.

book = Codebook(
    scales={"total": items}, covariates=["age"], weight="weight", stratum="stratum", cluster="unit"
)
imputations = MultipleImputer(JointItemImputer(book), random_state=0).fit_impute(survey)
cases = imputations.with_scores("sum").assign(case=lambda table: table["total"] >= 10)
print(inference.pool_proportions(cases, "case")[True])

# %%
# Subgroups keep the whole design.

prevalences = inference.pool_proportions(cases, "case", by="age")
_, ax = plt.subplots(figsize=(6, 3), layout="constrained")
for group in np.unique(age):
    prevalence = prevalences[group, True]
    ax.plot([group] * 2, [prevalence.ci_low, prevalence.ci_high], color="#0072B2")
    ax.plot(group, prevalence.estimate, "o", color="#0072B2")
ax.set(xlabel="Age", ylabel="Prevalence, and 95% interval", xlim=(-0.5, 2.5), ylim=0)
plt.show()
