import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_itemimpute import Codebook, ItemImputeWarning, MCAImputer, MultipleImputer
from sklearn_itemimpute.datasets import ampute, make_categorical_blocks
from tests.helpers import assert_completed, likert

pytestmark = pytest.mark.slow

X = ampute(make_categorical_blocks(200, random_state=0)[0], 0.15, random_state=0)
MISSING = np.isnan(X).repeat(3, axis=1)


def thesis_memberships(n_components, regularize):
    """Chapter 4's equations as they stand, by a full singular value decomposition."""
    indicator = np.hstack([X[:, [j]] == [1, 2, 3] for j in range(10)]).astype(float)
    fuzzy = np.where(MISSING, indicator.sum(axis=0) / (~MISSING).sum(axis=0), indicator)
    previous = indicator
    while np.abs(fuzzy - previous).max() > 1e-8:
        margins = fuzzy.sum(axis=0)
        metric = np.sqrt(margins / (200 * 10))
        left, singular, right = np.linalg.svd((200 * fuzzy / margins - 1) * metric, False)
        noise = np.mean(singular[n_components:20] ** 2) if regularize else 0
        kept = singular[:n_components] - noise / singular[:n_components]
        reconstructed = 1 + (left[:, :n_components] * kept) @ right[:n_components] / metric
        previous, fuzzy = fuzzy, np.where(MISSING, reconstructed * margins / 200, indicator)
    return fuzzy


@pytest.mark.parametrize(("n_components", "regularize"), [(4, True), (2, False)])
@pytest.mark.parametrize("init", ["proportions", "random"])
def test_memberships_solve_the_thesis_equations(n_components, regularize, init):
    imputer = MCAImputer(
        n_components=n_components,
        regularize=regularize,
        bootstrap=False,
        init=init,
        tol=1e-10,
        max_iter=20_000,
        random_state=0,
    )
    expected = thesis_memberships(n_components, regularize)
    assert_allclose(imputer.fit(X).memberships(X), expected, atol=1e-4)


def test_the_mode_is_the_largest_membership_and_draws_follow_the_clipped_ones():
    fitted = MCAImputer(n_components=4, bootstrap=False, random_state=0).fit(X)
    memberships = fitted.memberships(X).reshape(200, 10, 3)
    modes = MCAImputer(n_components=4, fill="mode").fit_transform(X)
    assert_allclose(modes, 1 + memberships.argmax(axis=2))

    row, item, _ = np.unravel_index(memberships.argmin(), memberships.shape)
    weights = memberships[row, item].clip(0)
    assert memberships.min() < 0
    draws = fitted.transform(np.tile(X[row], (10_000, 1)))[:, item].astype(int)
    assert_allclose(
        np.bincount(draws, minlength=4)[1:] / 10_000, weights / weights.sum(), atol=0.02
    )


def test_labels_and_reversed_keys_do_not_change_the_memberships():
    imputer = MCAImputer(n_components=3, fill="mode")
    expected = imputer.fit(X).memberships(X)
    labels = pd.DataFrame(X).apply(lambda column: column.map({1: "ant", 2: "bee", 3: "cat"}))
    assert_allclose(imputer.fit(labels).memberships(labels), expected)
    imputer.set_params(codebook=Codebook(reverse=[2]))
    assert_allclose(imputer.fit(X).memberships(X), expected, atol=1e-9)


def test_hiding_cells_finds_two_dimensions_per_block():
    table = ampute(make_categorical_blocks(1000, random_state=0)[0], 0.1, random_state=0)
    assert MCAImputer(fill="mode").fit(table).n_components_ == 4


def test_the_bootstrap_varies_a_proportion_by_its_standard_error():
    multiple = MultipleImputer(MCAImputer(n_components=2), n_imputations=100, random_state=0).fit(X)
    blank = np.full((1, 10), np.nan)
    proportions = np.vstack([imputer.memberships(blank) for imputer in multiple.imputers_])
    assert np.sqrt(2 / 9 / 200) < proportions.std(axis=0).mean() < 1.1 * np.sqrt(2 / 9 / 170)


def test_the_thesis_draws_the_number_of_dimensions():
    imputer = MCAImputer(n_components="random", init="random", bootstrap=False, tol=1e-4)
    counts = {
        each.n_components_ for each in MultipleImputer(imputer, random_state=0).fit(X).imputers_
    }
    assert len(counts) > 8
    assert counts <= set(range(1, 20))


def test_warns_of_too_few_iterations_and_too_many_dimensions():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        MCAImputer(max_iter=2).fit(X)
    with pytest.warns(ItemImputeWarning, match="so 19 are used"):
        MCAImputer(n_components=25, tol=1e-3).fit(X)


def test_too_many_categories_are_refused():
    wide = np.random.default_rng(0).integers(100, size=(1000, 50))
    with pytest.raises(ValueError, match="limit is 4000"):
        MCAImputer(Codebook(nominal=range(50))).fit(wide)


def test_sliders_are_cut_into_deciles_and_so_predicted():
    truth, sliders = (likert(300, 6, missing=rate, low=0, high=100) for rate in (0, 0.2))
    missing = np.isnan(sliders)
    completed = MCAImputer(random_state=0).fit_transform(sliders)
    assert np.corrcoef(completed[missing], truth[missing])[0, 1] > 0.25


def test_memberships_still_sum_to_one_after_many_passes_over_booklets():
    answers = likert(400, 40, missing=0, low=0, high=1)
    answers[(np.arange(40) // 4 - np.arange(400)[:, None]) % 10 > 1] = np.nan
    imputer = MCAImputer(n_components=1, fill="mode", max_iter=300, tol=0)
    with pytest.warns(ItemImputeWarning, match="together"), pytest.warns(ConvergenceWarning):
        memberships = imputer.fit(answers).memberships(answers)
    assert_allclose(memberships.reshape(400, 40, 2).sum(axis=2), 1)


def test_five_people_are_enough():
    for seed in range(40):
        answers = likert(5, 4, missing=0.3, seed=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            assert_completed(answers, MCAImputer(random_state=0).fit_transform(answers))


def test_draws_of_a_skewed_variable_follow_the_answers_within_each_decile():
    rng = np.random.default_rng(0)
    truth = np.column_stack([likert(4000, 3, missing=0), rng.lognormal(7, 1, 4000)])
    incomplete = truth.copy()
    incomplete[:2000, 3] = np.nan
    drawn = MCAImputer(random_state=0).fit_transform(incomplete)[:2000, 3]
    assert drawn.mean() == pytest.approx(truth[2000:, 3].mean(), rel=0.1)


def test_a_tiny_table_of_low_rank_does_not_overflow():
    X = np.array([[-2.0, 1, -2], [0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0]])
    np.testing.assert_array_equal(MCAImputer(random_state=0).fit_transform(X), X)
