"""Each rule fires on its case, and not on one that only looks like it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_itemimpute import guess_codebook
from sklearn_itemimpute.guessing._wordings import in_order
from tests.helpers import likert

Q = ["q1", "q2", "q3", "q4"]
N = 300
ROWS = np.arange(N)


def scale(seed=0, names=Q, **options):
    return pd.DataFrame(likert(N, len(names), seed=seed, missing=0.03, **options), columns=names)


def guess(table):
    return guess_codebook(table).codebook


def with_code(table, code):
    return table.mask(np.random.default_rng(1).random(table.shape) < 0.03, code)


def codes(book):
    return {code for listed in (book.missing or {}).values() for code in listed}


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (with_code(scale(), 0), {0}),
        (scale(low=0, high=4), set()),
        (scale(low=0, high=10), set()),
        (with_code(scale(low=0, high=4), -1), {-1}),
        (scale(low=-3, high=3), set()),
        (scale(low=-3, high=3).clip(lower=-2), set()),
        (with_code(scale(), 9), {9}),
        (with_code(scale(high=7), 8), {8}),
        (scale(high=9), set()),
        (scale().assign(age=np.where(ROWS < 5, 999, 20 + ROWS % 50)), {999}),
        (scale().assign(age=np.where(ROWS < 5, 99, 40 + ROWS % 50)), set()),
        (scale().assign(balance=ROWS % 41 - 20), set()),
    ],
)
def test_a_number_is_a_code_only_where_it_is_no_answer(table, expected):
    assert codes(guess(table)) == expected


@pytest.mark.parametrize(
    "order",
    [
        "Strongly disagree, Disagree, Somewhat disagree, Neither agree nor disagree, Agree",
        "Disagree strongly, Disagree a little, Neutral, Agree a little, Agree strongly",
        "Never, Rarely, Sometimes, Often, Very often, Always",
        "Not at all important, Slightly important, Moderately important, Very important",
        "Very unlikely, Unlikely, Likely, Extremely likely",
        "Very poor, Poor, Fair, Good, Excellent",
        "Not at all, A little, Moderately, Quite a bit, Extremely",
        "1 - nie, 2, 10 - immer",
        "I disagree a lot, I disagree a little, I am neutral about it, I agree a little, I agree",
        "Never, Once every few months, Monthly, Every other week, Weekly, Multiple times a day",
    ],
)
def test_a_usual_wording_is_put_in_order(order):
    assert in_order(sorted(order.split(", "))) == order.split(", ")


@pytest.mark.parametrize(
    "labels",
    [
        "Red, Green, Blue",
        "Agree, Often, Good",
        "Very hot, Very loud",
        "Never, Sometimes, Other",
        "I walk, I cycle, I am driven",
        "Few days, Two weeks",
    ],
)
def test_other_labels_have_no_order(labels):
    assert in_order(labels.split(", ")) is None


def test_an_unknown_wording_gets_the_line_to_add():
    words = dict(enumerate(["nie", "selten", "manchmal", "oft", "immer"], start=1))
    result = guess_codebook(scale().apply(lambda column: column.map(words)))
    assert result.codebook.scales == {}
    assert 'categories."q1" = ["immer", ' in result.doubts[0].advice


def test_a_stem_makes_a_scale_only_if_the_answers_agree():
    unrelated = pd.concat([scale(seed)[[name]] for seed, name in enumerate(Q)], axis=1)
    assert guess(unrelated).scales == {}
    related = scale(names=[f"q{n}" for n in range(8)])
    related.iloc[:, 4:] = (related.iloc[:, 4:] + scale(1).to_numpy()) // 2
    assert guess(related).scales == {"q": list(related)}


def test_one_item_over_the_years_is_no_scale():
    waves = [
        scale().add_suffix(f"_{year}").sample(frac=1, random_state=year, ignore_index=True)
        for year in (2001, 2002, 2003)
    ]
    assert list(guess(pd.concat(waves, axis=1)).scales.values()) == list(map(list, waves))


def test_marked_items_that_were_reversed_already_are_not_reversed_again():
    assert guess(scale(names=["q1", "q2r", "q3", "q4r"])).reverse is None


def test_a_recoded_copy_is_no_item():
    table = scale().assign(q2r=lambda x: 6 - x["q2"], q1_high=lambda x: x["q1"] // 4)
    assert (guess(table).items, guess(table).covariates) == (Q, None)


def test_only_an_exact_total_is_derived():
    total = scale().sum(axis=1, skipna=False)
    book = guess(
        scale().assign(score=total, outcome=total + np.random.default_rng(2).integers(9, size=N))
    )
    assert book.derived == {"score": {"sum": "q"}}
    assert book.items == [*Q, "outcome"]


@pytest.mark.parametrize(
    ("name", "blank", "fires"),
    [
        ("smokes", ROWS % 3 == 0, True),
        ("form", ROWS % 3 == 0, False),
        ("smokes", (ROWS % 3 == 0) & (ROWS > 40), False),
    ],
    ids=["a skip", "planned forms", "only likelier"],
)
def test_a_skip_rule_needs_its_follow_up_to_be_always_blank(name, blank, fires):
    table = scale().assign(
        **{name: ROWS % 3}, packs=np.where(blank | (ROWS % 50 == 1), np.nan, ROWS % 7)
    )
    assert guess(table).applies_if == ({"packs": {"smokes": [1, 2]}} if fires else None)


def test_a_dropouts_empty_rows_are_imputed_unless_the_person_never_came():
    table = scale().assign(id=ROWS // 3, visit=ROWS % 3)
    table.loc[ROWS % 6 == 2, Q] = np.nan
    book = guess(table)
    assert (book.person, book.wave, book.min_answered) == ("id", "visit", None)
    table.loc[:2, Q] = np.nan
    assert guess(table).min_answered == 1
    assert guess(table.assign(id=ROWS)).person is None


@pytest.mark.parametrize(
    ("columns", "weight"),
    [
        ({"weight": 60.5 + ROWS % 40}, None),
        ({"weight": 0.5 + ROWS % 11 / 10}, "weight"),
        ({"WTINT2YR": 900.5 + ROWS}, "WTINT2YR"),
        ({"popweight": 1.5 + ROWS, "weight_trim": 2.5 + ROWS}, None),
        ({"wgt1": 1.5 + ROWS, "wgt2": 2.5 + ROWS}, None),
    ],
)
def test_a_sampling_weight_is_told_from_a_body_weight(columns, weight):
    assert guess(scale().assign(**columns)).weight == weight


def test_a_question_named_like_bookkeeping_is_kept_if_it_is_the_only_one():
    assert guess(scale().assign(status=ROWS % 3)).covariates == ["status"]
    assert guess(scale().assign(status=ROWS % 3, Progress=ROWS % 9)).covariates is None


def test_one_odd_column_does_not_stop_the_rest():
    odd = {
        "lists": [[1]] * N,
        "huge": np.where(ROWS, 1.5 + ROWS % 5, np.inf),
        "raw": [b"x", b"y"] * 150,
    }
    assert guess(scale().assign(**odd)).items == Q


def test_polars_and_arrays_are_read_too():
    assert guess(pl.from_pandas(scale())) == guess(scale())
    assert guess(scale().to_numpy()).scales == {"items": [0, 1, 2, 3]}


def test_a_wide_file_fits_a_screen_and_a_wider_one_is_refused():
    wide = pd.concat([scale(n, [f"s{n}_{x}" for x in range(5)]) for n in range(100)], axis=1)
    assert len(repr(guess_codebook(wide)).splitlines()) < 45
    with pytest.raises(ValueError, match="limit for guessing is 5,000"):
        guess_codebook(np.ones((2, 30_000)))


def unrelated(names, **options):
    columns = [scale(seed, **options)["q1"].rename(name) for seed, name in enumerate(names)]
    return pd.concat(columns, axis=1)


def doubts(table):
    return " ".join(map(str, guess_codebook(table).doubts))


@pytest.mark.parametrize(
    ("names", "stems"),
    [
        (["B1Calm", "B2Tense", "B3Warm", "B4Kind"], ["B"]),
        ([f"well[SQ00{n}]. I feel {x}" for n, x in enumerate(["a", "b", "c", "d"])], ["well"]),
        (["R3483600", "R3483700", "R3483800", "R3483900"], ["items"]),
        (["V101", "V102", "V103", "V104"], ["V"]),
    ],
)
def test_a_stem_is_what_the_tool_gave_to_one_question(names, stems):
    assert list(guess(scale(names=names)).scales) == stems


def test_the_numbers_of_the_questions_are_no_stem():
    single, grid = scale(names=["Q1", "Q3", "Q4"]), scale(1, [f"Q2_{n}" for n in range(4)])
    assert list(
        guess(pd.concat([single.iloc[:, :1], grid, single.iloc[:, 1:]], axis=1)).scales
    ) == ["Q2"]
    assert set(guess(pd.concat([grid, single], axis=1)).scales) == {"Q", "Q2"}


@pytest.mark.parametrize(("other", "is_kept"), [("use[other]", False), ("else[other]", True)])
def test_limesurveys_tick_boxes_are_told_by_their_other_box(other, is_kept):
    boxes = {f"use[SQ00{n}]": np.where(ROWS % (n + 2), "Yes", "No") for n in range(3)}
    book = guess(scale().assign(**boxes, **{other: np.nan}))
    assert book.items == [*Q, *(boxes if is_kept else ())]


def test_a_code_is_a_skip_only_where_it_covers_several_questions_in_a_row():
    table = scale(names=[f"q{n}" for n in range(8)])
    assert guess(with_code(table, -9)).not_applicable is None
    table.iloc[:60, 3:] = -9
    assert guess(table).not_applicable == {f"q{n}": [-9] for n in range(3, 8)}


@pytest.mark.parametrize("make", [scale, lambda **options: unrelated(Q, **options)])
def test_a_scale_from_minus_three_to_three_needs_no_zero(make):
    table = make(low=-2, high=3)
    assert codes(guess(table.mask(table <= 0, table - 1))) == set()


def test_a_rare_zero_is_not_judged_by_items_that_do_not_agree():
    assert codes(guess(with_code(unrelated(Q), 0))) == set()


@pytest.mark.parametrize(
    "order",
    [
        ["nie (1)", "selten (2)", "oft (3)"],
        ["Agree (1)", "Neutral (2)", "Disagree (3)"],
        ["Never (4)", "Sometimes (9)", "Often (2)"],
        ["Stronlgy disagree", "Disagree", "Agree", "Strongly agree"],
        ["Never", "Less than once a month", "Monthly", "Twice a week", "Every day"],
    ],
)
def test_numbers_after_the_words_typos_and_rates_are_put_in_order(order):
    assert in_order(sorted(order)) == order


def test_na_is_missing_in_several_columns_and_flagged_in_one():
    countries = np.array(["DK", "NA", "SE", "NO"])[ROWS % 4]
    table = scale().assign(country=countries)
    assert codes(guess(table)) == set()
    assert "'NA' is kept" in doubts(table)
    worded = np.array(["yes", "NA", "no", "DK"])
    assert codes(guess(scale().assign(a=worded[ROWS % 4], b=worded[ROWS // 2 % 4]))) == {"NA", "DK"}


def test_a_background_question_joins_no_scale_for_standing_beside_it():
    words = ["calm", "tense", "warm", "kind"]
    assert guess(scale(names=[*words, "education"])).scales == {"items": words}
    assert guess(scale(names=[*words, "eager"])).scales == {"items": [*words, "eager"]}


def test_a_battery_with_two_answers_may_be_a_checklist():
    assert "checklist" in doubts(scale(low=0, high=1))
    assert doubts(scale()) == ""


def test_a_weighted_total_is_left_alone_but_not_an_outcome():
    weighted = scale().fillna(3) @ [3.1, -1.2, 0.4, 2.0]
    noise = np.random.default_rng(3).normal(scale=weighted.std(), size=N)
    assert guess(scale().assign(index=weighted, outcome=weighted + noise)).covariates == ["outcome"]


def test_a_name_that_recurs_is_no_free_text():
    events = np.where(ROWS % 2, "baseline_arm_1", "followup_arm_1")
    names = np.where(ROWS < 20, np.char.add("n", (ROWS % 4).astype(str)), None)
    assert guess(scale().assign(redcap_event_name=events)).covariates == ["redcap_event_name"]
    assert "free text" in repr(guess_codebook(scale().assign(first_name=names)))


def with_missing(values, every=20):
    return pd.Series(values).mask(ROWS % every == 7)


@pytest.mark.parametrize(
    ("name", "is_imputed"),
    [
        ("townid", False),
        ("paid", True),
        ("Code[SQ002]. First letter of your street", False),
        ("Do you follow a dress code at work?", True),
        ("Informed Consent", False),
        ("income_bin", False),
        ("If yes, how many?", False),
        ("If you could, would you move?", True),
    ],
)
def test_a_lone_column_is_imputed_only_if_it_is_a_question_to_everyone(name, is_imputed):
    assert (name in guess(scale().assign(**{name: with_missing(ROWS % 17)})).items) is is_imputed


@pytest.mark.parametrize(("every", "is_flagged"), [(20, False), (8, False), (3, True)])
def test_a_lone_question_that_many_lack_is_flagged(every, is_flagged):
    values = pd.Series(ROWS % 17).mask(np.random.default_rng(0).random(N) < 1 / every)
    assert ("many lack" in doubts(scale().assign(hours=values))) is is_flagged


@pytest.mark.parametrize(("high", "is_likert"), [(12, True), (13, False)])
def test_a_likert_item_has_at_most_twelve_categories(high, is_likert):
    assert guess(scale(high=high)).categories == (
        {name: list(range(1, 13)) for name in Q} if is_likert else None
    )


def test_a_ranking_is_left_alone():
    ranks = np.random.default_rng(0).random((N, 4)).argsort() + 1.0
    ranks[::9, 2:] = np.nan
    table = scale().join(pd.DataFrame(ranks, columns=[f"rank{n}" for n in range(4)]))
    assert guess(table).items == Q


def test_totals_that_share_a_stem_are_no_scale_but_sliders_are():
    items = scale(names=[f"BIS_{n}_{word}" for n, word in enumerate(["eins", "zwei", "drei"] * 4)])
    parts = {f"part{n}": items.fillna(3).iloc[:, n : n + 8].sum(axis=1) for n in range(3)}
    assert guess(items.assign(**parts)).scales == {"BIS": list(items)}
    sliders = scale(1, ["s1", "s2", "s3"], low=0, high=100)
    assert guess(items.join(sliders)).scales["s"] == list(sliders)
    assert "totals or counts" in doubts(scale(low=10, high=40))


def test_a_battery_with_non_english_value_labels_is_flagged_without_a_stem():
    table = scale(names=["eins", "zwei", "drei"])
    table.attrs["value_labels"] = {name: dict(enumerate("abcde", start=1)) for name in table}
    assert "If they are Likert items" in doubts(table)


def worded(labels, **options):
    return scale(**options).apply(lambda column: column.map(dict(enumerate(labels, start=1))))


AGREEMENT = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


@pytest.mark.parametrize(
    ("labels", "is_flagged"),
    [
        (AGREEMENT, False),
        (AGREEMENT[1:], True),
        ([f"w{n} ({n})" for n in range(1, 6)], False),
        ([f"w{n} ({n})" for n in range(5)], True),
        (["Very hard to use", "Hard to use", "Easy to use", "Very easy to use"], False),
        (["Strongly disagree", "Disgree", "Agree", "Strongly agree"], False),
    ],
)
def test_labels_are_flagged_where_scoring_from_one_moves_the_mean(labels, is_flagged):
    table = worded(labels, high=len(labels))
    assert guess(table).categories["q1"] == labels
    assert ("Scored 1 to" in doubts(table)) is is_flagged


@pytest.mark.parametrize("code", ["NA/Don't know", "I prefer not to answer.", "Refused (9)"])
def test_other_spellings_of_no_answer(code):
    assert codes(guess(with_code(worded(AGREEMENT), code))) == {code}


def test_a_number_among_labels_may_be_text_in_one_column_alone():
    table = worded(["1: never", 2, 3, 4, "5: always"])
    table["q4"] = table["q4"].map(str, na_action="ignore")
    assert guess(table).scales == {"q": Q}


@pytest.mark.parametrize(("reverse", "is_flagged"), [([0, 2], True), ([1, 2], False), ([0], False)])
def test_a_direction_is_flagged_if_many_items_and_the_first_go_against_it(reverse, is_flagged):
    table = scale(names=[f"q{n}" for n in range(6)])
    table.iloc[:, reverse] = 6 - table.iloc[:, reverse]
    assert ("list the others in reverse" in doubts(table)) is is_flagged


def test_pairs_of_items_under_one_stem_are_flagged():
    assert "No scale" in doubts(scale(names=Q[:2]).join(scale(1, Q[2:])))


def test_previews_are_flagged_and_timers_are_told_by_their_labels():
    table = scale().assign(Progress=100, t_4=with_missing(ROWS % 6))
    table.attrs["column_labels"] = {"t_4": "Timing-Click Count"}
    assert doubts(table.assign(Status="IP Address")) == ""
    table["Status"] = np.where(ROWS < 3, "Survey Preview", "IP Address")
    assert "3 row(s) are kept" in doubts(table)
    assert guess(table).items == Q


def test_a_repeating_id_is_flagged_however_it_is_spelt():
    assert "an ID that repeats" in doubts(scale().assign(COMPID=ROWS // 10))
    assert doubts(scale().assign(GenderId=ROWS % 3, covid=ROWS % 30)) == ""


def test_a_page_of_instructions_is_no_item_but_an_item_without_variance_is():
    table = scale(names=[f"sw_{n}" for n in "abc"]).assign(sw_intro=1)
    assert guess(table).scales == {"sw": ["sw_a", "sw_b", "sw_c"]}
    assert guess(scale().assign(q5=1)).scales == {"q": [*Q, "q5"]}


@pytest.mark.parametrize(("labelled", "expected"), [([1, 5, 8], {8}), (range(1, 9), set())])
def test_a_labelled_value_beyond_a_gap_is_a_code_in_any_language(labelled, expected):
    table = scale().mask(np.random.default_rng(0).random((N, 4)) < 0.3, 8)
    table.attrs["value_labels"] = {name: {x: f"w{x}" for x in labelled} for name in Q}
    assert codes(guess(table)) == expected


def test_a_number_that_nobody_has_is_flagged():
    assert "nobody has 5" in doubts(scale().replace(5, 6))


def test_an_attention_check_among_the_items_is_flagged():
    careless = (scale()["q1"] > 3) & (ROWS % 9 == 0)
    assert "far less than its other items" in doubts(scale().assign(q5=1 + 3 * careless))


def test_one_odd_label_is_flagged():
    table = worded(AGREEMENT)
    table.loc[0, "q4"] = "Agree!"
    assert "it holds 'Agree!'" in doubts(table)


def test_a_row_per_answer_is_refused():
    stacked = scale().reset_index(names="id").melt("id")
    with pytest.raises(ValueError, match="Pivot it"):
        guess_codebook(stacked)
    assert guess(scale().assign(value=ROWS % 7)).items == Q


def test_people_stay_blank_whose_only_answers_are_in_no_item():
    table = scale().assign(consent=with_missing(ROWS % 2), site=ROWS % 3)
    table.loc[:9, Q] = np.nan
    assert guess(table).min_answered == 1
    lone = pd.DataFrame({"hours": with_missing(ROWS % 17), "site": ROWS % 3})
    assert guess(lone).items == ["hours"]


def beside_a_full_battery(labels):
    names = ["b1", "b2", "b3"]
    return worded(AGREEMENT).join(worded(labels, seed=1, names=names, high=len(labels)))


def test_a_battery_without_a_middle_keeps_its_own_labels():
    forced = [label for label in AGREEMENT if label != "Neutral"]
    table = beside_a_full_battery(forced)
    assert (guess(table).categories["b1"], guess(table).categories["q1"]) == (forced, AGREEMENT)
    assert doubts(table) == ""


def test_a_battery_with_an_unused_end_shares_the_labels_and_is_flagged():
    table = beside_a_full_battery(AGREEMENT[1:])
    assert guess(table).categories["b1"] == AGREEMENT
    assert "none of them has 'Strongly disagree'" in doubts(table)


def test_a_zero_far_rarer_than_one_is_flagged_whoever_gave_it():
    table = scale(high=3)
    table.loc[table.sum(axis=1, skipna=False).nsmallest(3).index, "q1"] = 0
    assert "0 is kept as an answer" in doubts(table)
    assert doubts(scale(low=0, high=3)) == ""


def test_shared_labels_are_neither_free_text_nor_an_id():
    table = worded(["nie", "selten", "manchmal", "oft", "immer"]).rename(columns={"q4": "code"})
    assert guess(table).items == list(table)
    few = table.iloc[:12].reindex(ROWS[:60]).assign(group=ROWS[:60] // 12)
    assert "free text" not in repr(guess_codebook(few[["group", *table]]))
    typed = scale().assign(code=with_missing(ROWS % 5).map("k{}".format, na_action="ignore"))
    assert guess(typed).items == Q


def test_an_item_that_uses_the_top_of_its_battery_stays_in_it():
    table = scale(names=[f"q{n}" for n in range(6)], high=6)
    table[["q0", "q1", "q2"]] = table[["q0", "q1", "q2"]].clip(upper=5)
    table["q4"] = table["q4"].clip(lower=3)
    assert guess(table).scales == {"q": list(table)}


def test_what_shares_only_a_stem_with_a_scale_is_flagged():
    table = scale().assign(q5=ROWS % 11)
    assert guess(table).scales == {"q": Q}
    assert "In no scale: 'q5'" in doubts(table)
    distinct_labels = scale().apply(
        lambda x: x.map(f"{{:.0f}}. {x.name}".format, na_action="ignore")
    )
    assert "In no scale: 'q1', 'q2', 'q3', 'q4'" in doubts(distinct_labels)


@pytest.mark.parametrize(("every", "is_flagged"), [(3, True), (29, False)])
def test_blanks_after_a_filter_question_are_counted_among_those_who_were_asked(every, is_flagged):
    blank = (ROWS % 2 == 0) | (ROWS % every == 0)
    table = scale().assign(smokes=ROWS % 2, packs=np.where(blank, np.nan, ROWS % 7))
    assert guess(table).applies_if == {"packs": {"smokes": [1]}}
    assert ("many lack them: 'packs'" in doubts(table)) is is_flagged


def test_the_written_codebook_names_every_column_of_a_decision(tmp_path):
    result = guess_codebook(scale(names=[f"q{n}" for n in range(15)]))
    result.to_toml(tmp_path / "book.toml")
    assert "and 3 more" in repr(result)
    assert "Scale q: 'q*' (" in (tmp_path / "book.toml").read_text()


def test_body_weight_capsules_and_mixed_units_are_not_misread():
    table = pd.DataFrame(likert(200, 4)).add_prefix("q")
    table["patient_weight"], table["capsules"] = np.linspace(50, 99, 200), np.arange(200) % 5
    table["commute"] = ["15 minutes", "30 minutes", "1 hour", "2 hours"] * 50
    book = guess_codebook(table).codebook
    assert (book.weight, book.cluster) == (None, None)
    assert "commute" not in book.categories


def test_a_long_diary_is_a_design():
    table = pd.DataFrame(likert(300, 4)).add_prefix("q")
    table["id"], table["day"] = np.divmod(np.arange(300), 30)
    book = guess_codebook(table).codebook
    assert (book.person, book.wave) == ("id", "day")
