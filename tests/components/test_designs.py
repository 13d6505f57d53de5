"""Each design gives its effect the true size."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from benchmarks.components import planted


def slope_added(epochs, template, sizes, column="amplitude", **settings):
    """Return found ÷ true. The noise cancels between the effect and its reverse."""
    found = []
    for sign in (1, -1):
        changed = epochs.copy()
        changed.get_data(copy=False)[:] += sign * sizes[:, None, None] * template.data
        table = stb.compute_amplitudes(changed, template, **settings)
        found.append(sign * np.polyfit(sizes, table[column], 1)[0])
    return np.mean(found)


@pytest.mark.parametrize(
    ("n_trials", "cov"), [(40, "auto"), (200, "auto"), (200, "oas")]
)
def test_changes_between_folds_keep_their_size_in_real_eeg(n400, n_trials, cov):
    order, template = np.arange(n_trials), stb.draw_template(n400, "N400")
    trend, after = 5 * order / n_trials, 5.0 * (order >= n_trials / 2)
    # Drift of the recording's own would be part of a trend, so the order is random.
    random = np.random.default_rng(0)
    draws = [n400[random.permutation(200)[:n_trials]] for _ in range(800 // n_trials)]
    for epochs in draws:
        epochs.events[:, 0] = order
    found = [slope_added(epochs, template, trend, cov=cov) for epochs in draws]
    assert np.mean(found) == pytest.approx(1, abs=0.07)
    found = slope_added(draws[0], template, after, cov=cov, groups=after)
    assert found == pytest.approx(1, abs=0.02)


def test_before_and_after_can_be_the_contrast_of_a_group(recording):
    recording("picture_matching")
    random = np.random.default_rng(0)
    people, template = planted.study(
        random, {"after": 1}, 0.1, "noise", "picture_matching"
    )
    settings = dict(contrast=("after == 1", "after == 0"), groups="after", rng=0)
    with pytest.warns(RuntimeWarning, match="same order for most people"):
        test = stb.stats.permutation_test(people, template, **settings, level="people")
    assert test.interval[0] < 1 < test.interval[1]
    assert test.pvalue < 0.01
    with pytest.raises(ValueError, match="No block holds both sides"):
        stb.stats.permutation_test(people, template, **settings)


def test_absolute_amplitude_counts_from_a_flat_trial(person):
    data = person.epochs.get_data(copy=False)
    data[0], data[1] = 0, person.template.data
    before = stb.compute_amplitudes(person.epochs, person.template)
    assert_allclose(before["absolute_amplitude"][:2], [0, 1], atol=1e-8)
    data += 3 * person.template.data
    after = stb.compute_amplitudes(person.epochs, person.template)
    assert_allclose(after["absolute_amplitude"] - before["absolute_amplitude"], 3)
    assert_allclose(after["amplitude"], before["amplitude"], atol=1e-8)


def two_by_two(interaction, seed):
    """Return unequal cells with large main effects, in which only bb interacts."""
    cells = np.random.default_rng(seed).permutation(
        np.repeat(range(4), [90, 30, 30, 50])
    )
    sizes = np.array([0, 3, 2, 5 + interaction])[cells]
    person = stb.simulation.simulate_erp(200, amplitudes=sizes, rng=seed)
    person.epochs.events[:, 2] = cells + 1
    person.epochs.event_id = {"aa": 1, "ab": 2, "ba": 3, "bb": 4}
    return person


def test_weights_give_an_interaction_that_main_effects_stay_out_of():
    weights, errors = {"aa": 1, "ab": -1, "ba": -1, "bb": 1}, []
    for seed in range(12):
        person = two_by_two(seed % 2, seed)
        settings = dict(template=person.template, contrast=weights)
        test = stb.stats.permutation_test(person.epochs, **settings, n_permutations=1)
        errors.append((test.effect - seed % 2) / np.ptp(test.interval) * 2 * 1.96)
    assert abs(np.mean(errors)) < 0.75
    assert 0.5 < np.std(errors) < 1.6
    table = stb.compute_amplitudes(person.epochs, **settings)
    means = table.groupby("condition")["amplitude"].mean()
    assert test.effect == pytest.approx((means * pd.Series(weights)).sum())
    quality = stb.stats.measurement_quality(table)
    assert quality.loc["amplitude", "effect"] == pytest.approx(test.effect)
    averages = [person.epochs[name].average() for name in weights]
    assert_allclose(
        stb.make_template(person.epochs, weights, refine=False).data,
        mne.combine_evoked(averages, list(weights.values())).data,
        atol=1e-18,
    )


@pytest.mark.parametrize("adapt", [True, False])
def test_a_pair_equals_its_weights(person, vertex, adapt):
    pair = stb.compute_amplitudes(person.epochs, **vertex, adapt=adapt)
    settings = {**vertex, "contrast": {"present": 1, "absent": -1}}
    weighted = stb.compute_amplitudes(person.epochs, **settings, adapt=adapt)
    assert_allclose(weighted["amplitude"], pair["amplitude"], atol=1e-9)


@pytest.mark.parametrize("adapt", [True, False])
def test_a_predictor_gives_its_slope_in_any_unit(vertex, adapt):
    cloze = np.random.default_rng(0).uniform(0, 1, 200)
    epochs = stb.simulation.simulate_erp(200, amplitudes=3 * cloze, rng=0).epochs
    epochs.metadata = pd.DataFrame({"cloze": cloze, "percent": 100 * cloze + 1000})
    epochs.metadata.loc[:9] = np.nan
    tests = [
        stb.stats.permutation_test(
            epochs,
            **{**vertex, "contrast": name},
            adapt=adapt,
            n_permutations=19,
            rng=0,
        )
        for name in ("cloze", "percent")
    ]
    assert tests[0].pvalue == 0.05
    assert tests[0].peak_effect == pytest.approx(3e-6, rel=0.25)
    assert tests[1].peak_effect == pytest.approx(tests[0].peak_effect / 100)
    wave = stb.make_template(epochs, "cloze", refine=False).data
    slopes = np.polyfit(cloze[10:], epochs.get_data()[10:].reshape(190, -1), 1)[0]
    assert_allclose(wave.ravel(), slopes, atol=1e-16)


def test_the_real_n400_follows_association_strength(n400, priming):
    settings = {**priming, "contrast": "FAS"}
    test = stb.stats.permutation_test(n400, **settings, n_permutations=99, rng=0)
    assert test.pvalue == 0.01
    # A stronger association makes the N400 less negative.
    assert test.peak_effect > 0
    assert test.interval[0] > 0 and np.isnan(test.peak_interval).all()


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ({"present": 1, "absent": 1}, "sum to zero"),
        ({"present": "a", "absent": -1}, "must be numbers"),
        ({"present": 1, "true_amplitude == 1": -1}, "overlap"),
        ("present", "numeric metadata column"),
        ("word", "one column of numbers"),
        ("age", "does not vary"),
    ],
)
def test_a_contrast_that_cannot_be_analysed_is_refused(person, contrast, message):
    person.epochs.metadata = person.epochs.metadata.assign(word="cat", age=30)
    with pytest.raises(ValueError, match=message):
        stb.compute_amplitudes(person.epochs, contrast=contrast)


def test_the_users_own_onset_and_outlier_keep_their_names(person, vertex):
    table = stb.compute_amplitudes(person.epochs, person.template)
    assert_allclose(table["onset"], person.epochs.events[:, 0] / 50)
    person.epochs.metadata = person.epochs.metadata.assign(onset="early", outlier=True)
    table = stb.compute_amplitudes(person.epochs, person.template, **vertex)
    assert set(table["onset"]) == {"early"}
    assert table["outlier"].all() and not table["stb_outlier"].any()
    assert stb.stats.measurement_quality(table).loc["amplitude", "auc"] > 0.9


def test_a_model_of_condition_names_those_outside_the_contrast(vertex):
    people = [
        p.epochs.pick(["Cz", "Pz"])
        for p in stb.simulation.simulate_erp_study(3, 60, rng=0)
    ]
    for epochs in people:
        epochs.events[::3, 2], epochs.event_id["filler"] = 3, 3
    study = stb.fit_study(people, **vertex)
    with pytest.warns(RuntimeWarning) as caught:
        study.fit_model("amplitude ~ condition + (1 | subject)")
    assert any("also has 'filler'" in str(own.message) for own in caught)


@pytest.mark.parametrize(
    ("n_people", "words"), [(5, "only 5 people"), (12, "still hold")]
)
def test_a_singular_fit_of_few_people_is_not_called_safe(n_people, words):
    subject, x = np.repeat(range(n_people), 40), np.tile([-0.5, 0.5], 20 * n_people)
    noise = pd.Series(np.random.default_rng(0).normal(size=len(x)))
    y = noise - noise.groupby([subject, x]).transform("mean") + x
    table = pd.DataFrame({"y": y, "x": x, "subject": subject})
    with pytest.warns(RuntimeWarning, match=f"singular.*{words}"):
        stb.stats.fit_mixed_model(table, "y ~ x + (1 + x | subject)")
