"""A study's models, its plans, and its results under other choices."""

import copy

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.power import TTestIndPower, TTestPower

import mne_stbeamformer as stb
from mne_stbeamformer.core.contrast import Labellings
from mne_stbeamformer.study.planning import effects, learning
from mne_stbeamformer.study.planning.power import Truths

pytestmark = pytest.mark.filterwarnings("ignore:.*The fit is singular")
SETTINGS = dict(contrast=("a", "b"), tmin=0.3, tmax=0.5, roi="Cz")
NAMES = ["Fz", "Cz", "Pz", "C3", "C4", "Oz"]
TIMES = np.arange(33) / 40
SHAPE = np.outer(
    [0.4, 1, 0.7, 0.5, 0.5, 0.2], np.exp(-0.5 * ((TIMES - 0.4) / 0.05) ** 2)
)


def person(random, effect, n_trials=40, group="control"):
    """The slope on cloze is 0.8 µV at the peak, and the noise is shared by channels."""
    is_first, cloze = random.permutation(n_trials) % 2, random.normal(size=n_trials)
    sizes = effect * is_first + 0.8 * cloze
    noise = 3 * random.normal(size=(n_trials, 6, 33)) + 5 * random.normal(
        size=(n_trials, 1, 33)
    )
    return mne.EpochsArray(
        1e-6 * (sizes[:, None, None] * SHAPE + noise),
        mne.create_info(NAMES, 40, "eeg"),
        np.c_[100 * np.arange(n_trials), 0 * is_first, 1 + is_first],
        event_id={"b": 1, "a": 2},
        metadata=pd.DataFrame(
            {"cloze": cloze, "group": group, "word": np.arange(n_trials)}
        ),
    )


@pytest.fixture(scope="module")
def people():
    random = np.random.default_rng(0)
    return [person(random, 3 + 2 * (n % 2), group="xy"[n % 2]) for n in range(8)]


@pytest.fixture(scope="module")
def study(people):
    return stb.fit_study(people, **SETTINGS)


@pytest.fixture(scope="module")
def alone():
    return stb.fit_study(person(np.random.default_rng(1), 5, 160), **SETTINGS)


def test_the_own_contrast_gets_the_permutation_tests_p(study):
    formula = "window_amplitude ~ condition + cloze + (1 + condition + cloze | subject)"
    model, test = study.fit_model(formula), study.test()
    plain = stb.stats.fit_mixed_model(study.table.query("not outlier"), formula)
    ours, theirs = (m.coefficients.set_index("term") for m in (model, plain))
    assert ours["test"].tolist()[1:] == ["permutation", "model"]
    assert ours["pvalue"].tolist()[1:] == [test.pvalue, theirs["pvalue"]["cloze"]]
    assert model.anova()["pvalue"][0] == test.pvalue
    [pair] = model.marginal_means("condition", pairwise=True).itertuples()
    assert (pair.contrast, pair.pvalue) == ("a - b", test.pvalue)
    assert pair.estimate == pytest.approx(test.window_effect, rel=0.05)
    assert pair.ci_high - pair.ci_low > 0.99 * np.ptp(test.window_interval)
    # The scale's doubt widens the slope's interval, which holds the planted slope.
    slope, truth = ours.loc["cloze"], 0.8e-6 * SHAPE[1, 12:21].mean()
    assert (
        slope["ci_low"] < theirs["ci_low"]["cloze"]
        and slope["ci_low"] < truth < slope["ci_high"]
    )
    assert "permutation test over people" in repr(model) and "µV" in repr(model)
    assert f"{1e6 * slope['estimate']:.3g}" in repr(model) and "e-07" not in repr(model)


def test_part_of_the_contrast_must_pass_both_tests(study):
    model = study.fit_model("amplitude ~ side + side:group + (1 + side | subject)")
    assert model.coefficients["test"].tolist() == ["model", "larger of both", "model"]
    assert model.coefficients["pvalue"][1] >= study.test().pvalue
    items = study.fit_model("amplitude ~ side + (1 + side | subject) + (1 | word)")
    assert items.coefficients["test"][1] == "larger of both"
    for formula in (
        "window_mean ~ side + (side | subject)",
        "amplitude ~ cloze + (cloze | subject)",
    ):
        assert "test" not in study.fit_model(formula).coefficients


def test_columns_can_be_added_to_the_table_but_its_rows_keep_their_numbers(alone):
    study = copy.copy(alone)
    study.table = alone.table.assign(twice=2 * alone.table["cloze"]).sort_values(
        "cloze"
    )
    assert study.fit_model("amplitude ~ side").coefficients["test"][1] == "permutation"
    plans = study.plan(1, slope="twice"), alone.plan(1, slope="cloze")
    assert_allclose(*(plan["power"] for plan in plans))
    study.table = study.table.reset_index(drop=True)
    with pytest.raises(ValueError, match="renumbered"):
        study.fit_model("amplitude ~ side")


def test_a_given_template_needs_no_contrast_or_permutation(people):
    template = mne.EvokedArray(1e-6 * SHAPE, people[0].info)
    visits = {n: {"pre": people[n], "post": people[n + 4]} for n in range(4)}
    study = stb.fit_study(visits, template, **SETTINGS | {"contrast": None})
    model = study.fit_model("window_amplitude ~ condition + (condition | subject)")
    assert "test" not in model.coefficients
    ours, window = study.plan(6, 10, slope="cloze")["power"]
    assert ours > window + 0.1
    with pytest.raises(ValueError, match="no contrast to plan for"):
        study.plan(6)
    retest = stb.stats.retest_reliability(study.table, contrast=("a", "b"))
    assert list(retest["measure"]) == ["amplitude"] * 4 + ["window_mean"] * 4


def test_one_person_gets_a_regression_and_a_group_does_not(alone, study):
    slope = alone.fit_model("window_amplitude ~ cloze").coefficients.iloc[1]
    rows = alone.table.query("not outlier")
    expected = stats.linregress(rows["cloze"], rows["window_amplitude"])
    assert_allclose(
        [slope["estimate"], slope["pvalue"]], [expected.slope, expected.pvalue]
    )
    assert alone.fit_model("amplitude ~ condition").anova()["test"][0] == "permutation"
    with pytest.raises(
        ValueError, match="one person. Leave the terms with subject out"
    ):
        alone.fit_model("amplitude ~ cloze + (1 | subject)")
    with pytest.raises(ValueError, match="no random effect"):
        study.fit_model("amplitude ~ cloze")


def test_the_window_means_power_is_that_of_a_t_test(study):
    means = study.table.groupby(["subject", "side"])["window_mean"]
    effects, noise = means.mean().unstack().diff(axis=1)[1], 2 * means.var().mean() / 20
    spread = max(effects.var() - noise, 0)
    plan = study.plan([10, 30], [20, 80], effect=0.7e-6, rng=0).query(
        "measure == 'window_mean'"
    )
    for row in plan.itertuples():
        size = 0.7e-6 / np.sqrt(spread + noise * 20 / row.n_trials)
        assert row.power == pytest.approx(TTestPower().power(size, row.n_people, 0.05))
    groups = study.plan(30, effect=2e-6, group=True, rng=0)["power"][1]
    size = 2e-6 / np.sqrt(spread + noise)
    assert groups == pytest.approx(TTestIndPower().power(size, 15, 0.05))


def test_a_plan_allows_for_the_filter_and_for_the_pilots_size(
    study, people, monkeypatch
):
    before = people[0].metadata.copy()
    plan = study.plan([6, 12], [5, 10, 20], rng=0, slope="cloze")
    ours = plan.query("measure == 'amplitude'").set_index(["n_people", "n_trials"])
    power = ours["power"].unstack().to_numpy()
    assert (np.diff(power, axis=0) > 0).all() and (np.diff(power, axis=1) > 0).all()
    assert (plan["ci_low"] < plan["power"]).all() and (
        plan["power"] < plan["ci_high"]
    ).all()
    assert people[0].metadata.equals(before)
    for figure in map(stb.viz.plot_plan, [plan, plan.query("n_trials == 5")]):
        assert [ax.get_title() for ax in figure.axes] == ["Amplitude", "Window mean"]
    monkeypatch.setattr(learning.Learning, "of", lambda *_: learning.Learning())
    assert study.plan(6, 5, slope="cloze")["power"][0] > power[0, 0]


@pytest.mark.parametrize(
    "settings",
    [
        {"contrast": "cloze"},
        {
            "contrast": {"a": 2, "b": -2},
            "covariates": "cloze",
            "groups": np.arange(80) % 4,
        },
        {"contrast": (np.arange(80) < 40, np.arange(80) >= 40), "adapt": False},
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no clear effect")
def test_all_of_a_pilot_is_measured_as_the_pilot_was(settings):
    study = stb.fit_study(
        person(np.random.default_rng(2), 5, 80), **SETTINGS | settings
    )
    again = learning._measured(
        study._measurement, study._cohort(), {None: np.arange(80)}
    )
    assert_allclose(again.table()["amplitude"], study.table["amplitude"], atol=1e-8)


def test_a_slopes_noise_with_few_trials_is_that_of_least_squares():
    random, levels = np.random.default_rng(0), np.zeros((1, 48), int)
    sides = np.arange(48)[:, None] % 2 * 1.0
    labels = Labellings(random.normal(size=(1, 48)), levels, levels, True, 1, sides)
    truths = Truths(np.ones(1), np.zeros(1), np.ones(1), 24, effects._spent(labels))

    def variance(n):
        x = random.normal(size=(20000, n // 2, 2))
        return np.mean(1 / np.sum((x - x.mean(1, keepdims=True)) ** 2, (1, 2)))

    assert truths.noise_with(0.25) == pytest.approx(variance(12) / variance(48), 0.02)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_one_persons_plan_holds_when_the_study_is_run():
    random = np.random.default_rng(3)
    plan = stb.fit_study(person(random, 4, 400), **SETTINGS).plan(1, 10, rng=0)
    studies = (stb.fit_study(person(random, 4, 20), **SETTINGS) for _ in range(40))
    found = np.mean(
        [s.test(n_permutations=39, rng=random).pvalue <= 0.05 for s in studies]
    )
    # The sampling error of 40 runs is 0.08.
    assert 0.2 < found < 0.8 and plan["power"][0] == pytest.approx(found, abs=0.2)


def test_one_person_needs_more_trials_than_their_effect_size_promises(alone):
    needed = stb.stats.trials_for_power(alone)
    assert (
        needed
        > stb.stats.measurement_quality(alone.table)["trials_for_power"]["amplitude"]
    )
    power = alone.plan(1, [needed - 1, needed]).query("measure == 'amplitude'")["power"]
    assert power.iloc[0] < 0.8 <= power.iloc[1]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_people": 5}, "needs 6 or more"),
        ({"n_people": 7.5}, "whole number"),
        ({"n_trials": 3}, "whole number of 5 or more"),
        ({"effect": 2}, "SI units: 2e-06 for 2 µV"),
        ({"effect": 0}, "other than 0"),
        ({"slope": "side"}, "cannot be estimated.*apart from the contrast"),
        ({"slope": "rt"}, "not a column"),
        ({"group": "word"}, "one of two groups"),
        ({"group": True}, "needs effect"),
    ],
)
def test_a_plan_that_cannot_be_made_says_what_it_needs(study, settings, message):
    with pytest.raises(ValueError, match=message):
        study.plan(**{"n_people": 20} | settings)


def test_a_pilot_that_is_too_small_says_what_it_needs(alone):
    with pytest.raises(ValueError, match="pilot of 4 people or more"):
        alone.plan(20)
    random = np.random.default_rng(0)
    with pytest.raises(ValueError, match="about ten in each condition"):
        stb.fit_study(person(random, 40, 12), **SETTINGS).plan(1)
    with pytest.warns(RuntimeWarning, match="no clear effect"):
        empty = stb.fit_study(person(random, 0), **SETTINGS)
    with pytest.raises(ValueError, match="too small.*Add people or trials"):
        empty.plan(1)


def test_each_row_of_a_sensitivity_table_is_that_study(study, people):
    table = study.sensitivity([(0.35, 0.45), (0.65, 0.8)], ["Pz"], rng=0)
    assert table["roi"].tolist() == ["Cz", "Pz"] * 3
    assert (table["pvalue"][0], table["correlation"][0]) == (
        study.test().pvalue,
        pytest.approx(1),
    )
    other = stb.fit_study(people, **SETTINGS | dict(tmin=0.35, tmax=0.45, roi="Pz"))
    test, row = other.test(), table.iloc[3]
    assert_allclose([row["effect"], row["pvalue"]], [test.window_effect, test.pvalue])
    means = other.table.groupby(["subject", "side"])["window_mean"].mean().unstack()
    assert row["window_pvalue"] == pytest.approx(
        stats.ttest_rel(means[1], means[-1]).pvalue
    )
    assert table["correlation"][4:].abs().max() < 0.3
    left = stb.viz.plot_sensitivity(table).axes[0]
    assert_allclose(left.lines[0].get_xdata().astype(float), 1e6 * table["effect"])
    assert "µV" in left.get_xlabel()


def test_the_default_choices_and_wrong_ones(alone):
    table = alone.sensitivity(n_permutations=19, rng=0)
    assert table["tmin"].tolist()[:5] == [0.3, 0.25, 0.35, 0.35, 0.25]
    assert table["roi"].iloc[-1].count(",") == 2
    for settings, message in [
        ({"windows": (0.3, 0.5)}, "list of .tmin, tmax."),
        ({"windows": [(300, 500)]}, "in seconds"),
        ({"rois": [["Cz", "T7"]]}, "must name channels"),
        ({"rois": ["Cz"]}, "no other choice"),
    ]:
        with pytest.raises(ValueError, match=message):
            alone.sensitivity(**settings)


@pytest.mark.filterwarnings("ignore:.*no clear effect")
def test_a_test_says_when_its_p_could_not_be_smaller_and_for_whom_it_holds():
    people = [own.epochs for own in stb.simulation.simulate_erp_study(6, 40, rng=0)]
    window = dict(tmin=0.3, tmax=0.5, roi="Cz")
    study = stb.fit_study(people, contrast=("present", "absent"), **window)
    assert "was tested" not in study.methods()
    test = study.test()
    assert test.pvalue == 2 / 2**6 and "the least that this test" in repr(test)
    assert "the population" in repr(test) and "against 63 perm" in study.methods()
    assert "these people only" in repr(study.test("trials", 19, rng=0))
    odd = np.arange(40) % 4 < 2
    idle = stb.fit_study(people[0], contrast=(odd, ~odd), span="epoch", **window)
    test = idle.test(n_permutations=99, rng=0)
    assert test.pvalue > 0.05 and "the least" not in repr(test)
    with pytest.raises(TypeError, match="study.apply"):
        stb.fit_study(people, study, **window)


def test_the_methods_name_a_correction_for_overlap():
    person = stb.simulation.simulate_erp(80, rng=0)
    person.epochs.metadata["rt"] = np.random.default_rng(0).uniform(0.3, 0.8, 80)
    names = list(person.epochs.event_id)
    responses = stb.deconvolve(
        person.epochs,
        locked={"press": "rt"},
        tmin=dict.fromkeys(names, 0) | {"press": -0.1},
        tmax=dict.fromkeys(names, 1) | {"press": 0.1},
    )
    window = dict(tmin=0.3, tmax=0.5, roi="Cz")
    corrected, plain = (
        stb.fit_study(own, person.template, **window).methods()
        for own in (responses.get_epochs(names), person.epochs)
    )
    assert "press, from -0.1 to 0.1 s" in corrected and "Smith NJ" in corrected
    assert "deconvolution" not in plain and "Smith" not in plain
