"""A method of your own: each item's regression on the person's mean of the other items."""

import numpy as np

from sklearn_itemimpute import BaseItemImputer, MethodInfo
from sklearn_itemimpute.imputers import from_normal


class RestScoreImputer(BaseItemImputer):
    """Draw each item from its regression on the mean of the person's other answers."""

    info = MethodInfo(name="rest-score", description="stochastic regression on the rest score")

    def _fit(self, data, shared, rng):
        self.lines_ = []
        for item, scores in enumerate(data.scores.T):
            answered = ~np.isnan(scores)
            design, answers = _design(data.scores[answered], item), scores[answered]
            slopes = np.linalg.lstsq(design, answers, rcond=None)[0]
            error_variance = np.sum((answers - design @ slopes) ** 2) / max(len(answers) - 3, 1)
            self.lines_.append((slopes, np.sqrt(error_variance)))

    def _impute(self, block, rng):
        imputed = []
        for item, (slopes, sd) in enumerate(self.lines_):
            expected = _design(block.scores[block.missing_rows[item]], item) @ slopes
            imputed.append(from_normal(block.items[item], expected, sd, self.fill, rng))
        return imputed


def _design(scores, item):
    """Return an intercept, the mean of the other answers, and whether there were any."""
    others = np.delete(scores, item, axis=1)
    count = np.count_nonzero(~np.isnan(others), axis=1)
    rest_mean = np.nansum(others, axis=1) / count.clip(1)
    return np.column_stack([np.ones(len(scores)), rest_mean, count > 0])
