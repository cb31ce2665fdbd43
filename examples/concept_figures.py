"""Draw the pictures of the manual's page of concepts."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

from sklearn_itemimpute import Codebook, JointItemImputer

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
N_PEOPLE, N_SHOWN = 3000, 400


def draw(tables, is_missing, describe, name):
    """Draw each table's second column against its first, with the filled cells marked."""
    size = (2.5 * len(tables), 3.1)
    figure, axes = plt.subplots(
        ncols=len(tables), figsize=size, sharex=True, sharey=True, layout="constrained"
    )
    for ax, (title, table) in zip(axes, tables.items(), strict=True):
        x, y, gaps = *table[:N_SHOWN].to_numpy().T, is_missing[:N_SHOWN]
        ax.plot(x[~gaps], y[~gaps], ".", color="#0072B2", ms=4, label="Answered")
        ax.plot(x[gaps], y[gaps], "x", color="#D55E00", ms=3.5, label="Skipped")
        ax.set_title(f"{title}\n{describe(table.dropna())}", fontsize=9.5, loc="left")
        ax.set_xlabel(table.columns[0])
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel(table.columns[1])
    axes[0].legend(
        frameon=False,
        fontsize=8,
        handletextpad=0,
        loc="lower right" if len(tables) > 3 else "lower center",
    )
    figure.savefig(FOLDER / name, dpi=110)


def imputed(table, **fields):
    """Return one completed table."""
    return JointItemImputer(Codebook(**fields), random_state=0).fit_transform(table)


rng = np.random.default_rng(0)
stress, noise = rng.standard_normal((2, N_PEOPLE))
everyone = pd.DataFrame({"Stress": 5 + stress, "Sleep problems": 5 + 0.7 * stress + 0.7 * noise})
skipped = rng.random(N_PEOPLE) < expit(2 * stress - 0.5)
survey = everyone.assign(**{"Sleep problems": everyone["Sleep problems"].mask(skipped)})
draw(
    {
        "If everyone had answered": everyone,
        "Dropping people": survey,
        "Filling in the average": survey.fillna(survey.mean()),
        "One imputation": imputed(survey),
    },
    skipped,
    lambda table: f"mean {table.iloc[:, 1].mean():.1f}, correlation {table.corr().iloc[0, 1]:.1f}",
    "concepts.png",
)

everyone = pd.DataFrame({"Workload": stress, "Mood": 5 - 0.5 * stress**2 + 0.5 * noise})
skipped = rng.random(N_PEOPLE) < 0.4
survey = everyone.assign(Mood=everyone["Mood"].mask(skipped))
draw(
    {
        "If everyone had answered": everyone,
        "Imputed, not declared": imputed(survey),
        "Imputed, declared": imputed(survey, analyses=["Mood ~ Workload + I(Workload**2)"]),
    },
    skipped,
    lambda table: f"curvature {np.polyfit(*table.to_numpy().T, 2)[0]:.2f}",
    "concepts_analysis.png",
)
