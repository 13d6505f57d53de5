"""Discriminators, Az, field power and maps of a group."""

import pickle
import warnings
from functools import partial
from itertools import product

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mne_stbeamformer as stb
from mne_stbeamformer.core.nulls import null_pvalues
from mne_stbeamformer.discriminants.math import group_az
from tests.discriminants.two_conditions import CONTRAST, WINDOW, simulate, with_data

discriminate = partial(stb.make_discriminator, contrast=CONTRAST, cv=3, **WINDOW)
slide = partial(stb.compute_sliding_az, contrast=CONTRAST, step=0.07, tmin=-0.04, cv=3)
search = partial(stb.find_field_power_windows, contrast=CONTRAST, n_permutations=99)
TEST = {"n_permutations": 19, "rng": 0}


def project(people):
    return stb.sensor_projection(people, "is_a")


def group(effects=(1.5,) * 6):
    people = {f"s{i}": simulate(12, 12, e, seed=i)[0] for i, e in enumerate(effects)}
    for own in people.values():
        own.metadata = pd.DataFrame({"is_a": own.events[:, 2] == 1})
    return people


def difference(epochs):
    return mne.combine_evoked([epochs[c].average() for c in CONTRAST], [1, -1])


def test_a_groups_discriminator_is_the_mean_of_peoples_own(tmp_path):
    people = group()
    found = discriminate(people, **TEST)
    alone = [discriminate(own) for own in people.values()]
    areas = [own.az for own in alone]
    assert [own.az for own in found.people.values()] == areas
    assert found.az == pytest.approx(np.mean(areas))
    assert found.accuracy == pytest.approx(np.mean([own.accuracy for own in alone]))
    assert np.trapezoid(found.roc[1], found.roc[0]) == pytest.approx(found.az, abs=2e-3)
    assert found.tvalue == pytest.approx(stats.ttest_1samp(areas, 0.5).statistic)
    assert found.pvalue < 0.01 and found.az > found.threshold
    assert_allclose(found.time_courses, np.vstack([own.time_courses for own in alone]))
    assert np.corrcoef(found.projection.data[:, 0], simulate()[1])[0, 1] > 0.85
    assert_allclose(stb.sensor_projection(people, found).data, found.projection.data)
    assert "people: 6; test: t = " in repr(pickle.loads(pickle.dumps(found)))
    assert "Person" in [ax.get_ylabel() for ax in found.plot().axes]

    with pytest.raises(TypeError, match=r"Save each with \.people"):
        found.save(tmp_path / "group.h5")
    assert not list(tmp_path.iterdir())
    with pytest.raises(TypeError, match=r"one of its \.people, which are 's0'"):
        stb.apply_discriminator(people["s0"], found)


def test_someone_without_an_effect_does_not_take_over_the_map():
    found = discriminate(group([3, 3, 3, 0, 0]))
    per_unit = np.mean([own.projection.data for own in found.people.values()], axis=0)
    ours, plain = (
        np.corrcoef(field[:, 0], simulate()[1])[0, 1]
        for field in (found.projection.data, per_unit)
    )
    assert ours > 0.8 > plain


def test_sliding_az_passes_only_at_the_effect():
    found = slide(group([2] * 6), **TEST)
    each = np.array([own.az for own in found.people.values()])
    assert_allclose(found.az, each.mean(axis=0))
    assert_allclose(found.tvalues, stats.ttest_1samp(each, 0.5).statistic)
    assert_allclose(found.times[found.pvalues <= 0.05], [0.12])
    assert_array_equal(found.az > found.threshold, found.pvalues <= 0.05)
    assert "1 pass" in repr(found)
    lines = found.plot().axes[0].lines
    assert_allclose(lines[2].get_ydata(), found.threshold)
    assert_allclose([line.get_ydata() for line in lines[3:]], each)


def test_one_person_cannot_carry_the_test_of_az():
    az = np.random.default_rng(0).normal(0.5, 0.01, (12, 20, 1))
    az[:, 0, 0] = [1.0] + [0.49, 0.51] * 5 + [0.5]
    null = group_az.recombined_maxima(az, np.random.default_rng(0))
    assert null_pvalues(null, group_az.t_above_chance(az[:, 0])) > 0.1


def test_the_test_of_az_holds_if_az_is_biased_and_skewed(monkeypatch):
    monkeypatch.setattr(group_az, "_N_DRAWS", 199)
    rng, pvalues = np.random.default_rng(0), []
    for az in 0.62 - rng.exponential(0.1, (1000, 8, 20, 4)):
        null = group_az.recombined_maxima(az, rng)
        pvalues.append(null_pvalues(null, group_az.t_above_chance(az[:, 0]).max()))
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_field_power_is_that_of_the_grand_average_under_every_reversal():
    people = group()
    runs = np.repeat([0, 1, 2], 8)
    found = search(people, cv=3, groups=runs, rng=0)
    waves = [difference(own) for own in people.values()]
    assert_allclose(found.difference.data, mne.grand_average(waves).data, atol=1e-18)
    signs = list(product([1, -1], repeat=6))
    means = np.tensordot(signs, [wave.data for wave in waves], 1) / 6
    power = np.sqrt(np.mean(means**2, axis=1))
    assert_allclose(found.gfp, power[0])
    assert_allclose(np.sort(found.null), np.sort(power[1:].max(axis=1)))
    ((first, last),) = found.windows
    assert first <= 0.12 <= last
    with warnings.catch_warnings(action="ignore"):
        rest = [search([p[runs != k] for p in people.values()]) for k in range(3)]
    passing = [own.pvalues <= 0.05 for own in rest]
    assert_array_equal(found.passing_in_folds, passing)
    assert_allclose(found.stability, np.mean(passing, axis=0))
    assert_allclose(found.people["s1"].difference.data, waves[1].data, atol=1e-18)
    count = np.any(passing, axis=1).sum()
    assert count and f"found again: in {count} of 3 folds; people: 6" in repr(found)


def test_whitening_keeps_each_persons_field_power_and_evens_out_their_sizes():
    people = group([3] * 6)
    found = search(people, whiten=True, rng=0)
    assert_allclose(found.people["s0"].gfp, search(people["s0"], whiten=True).gfp)
    people["s0"] = with_data(people["s0"], 50 * people["s0"].get_data())
    assert_allclose(search(people, whiten=True, rng=0).gfp, found.gfp)


def test_each_fold_is_the_search_without_it():
    epochs, runs = simulate(30, 30, effect=2)[0], np.repeat([0, 1, 2], 20)
    found = search(epochs, cv=3, groups=runs, n_permutations=999, rng=0)
    plain = search(epochs, groups=runs, n_permutations=999, rng=0)
    assert_array_equal(found.null, plain.null)
    assert plain.stability is None
    for run, passing in enumerate(found.passing_in_folds):
        rest = runs != run
        own = search(epochs[rest], groups=runs[rest], n_permutations=999, rng=1)
        is_clear = np.abs(own.gfp / own.threshold - 1) > 0.05
        assert passing.any()
        assert_array_equal(passing[is_clear], (own.gfp > own.threshold)[is_clear])
    (strip,) = (ax for ax in found.plot().axes if ax.get_ylabel() == "Fold left out")
    assert_array_equal(strip.images[0].get_array(), found.passing_in_folds)


def test_a_map_of_a_column_is_the_mean_slope_over_those_who_have_the_channel():
    people = group([1] * 3)
    waves = np.array([difference(own).data for own in people.values()])
    people["s0"].info["bads"] = ["Fp1"]
    people["s1"].reorder_channels(people["s1"].ch_names[::-1])
    expected = waves.mean(axis=0)
    expected[0] = waves[1:, 0].mean(axis=0)
    found = project(people)
    assert found.nave == 3
    found.reorder_channels(people["s2"].ch_names)
    assert_allclose(found.data, expected, atol=1e-18)
    own = {name: own.events[:, 2] == 1 for name, own in people.items()}
    assert_allclose(stb.sensor_projection(people, own).data, project(people).data)
    with pytest.raises(TypeError, match="dict with each person's own; got ndarray"):
        stb.sensor_projection(people, own["s0"])
    with pytest.warns(RuntimeWarning, match="'s0' is left out. There is no component"):
        stb.sensor_projection(people, {"s1": "is_a", "s2": "is_a"})


def test_a_study_gives_its_groups_map():
    simulated = stb.simulation.simulate_erp_study(3, 80, rng=0)
    people, options = [own.epochs for own in simulated], {"tmin": 0.3, "tmax": 0.5}
    study = stb.fit_study(people, contrast=("present", "absent"), roi="Cz", **options)
    each = [stb.sensor_projection(own, study, **options).data for own in people]
    assert_allclose(
        stb.sensor_projection(people, study, **options).data, np.mean(each, 0)
    )


NUMBERS = [
    pytest.param(lambda people: discriminate(people).projection.data, id="weights"),
    pytest.param(lambda people: slide(people).az, id="sliding"),
    pytest.param(lambda people: search(people).gfp, id="power"),
    pytest.param(lambda people: project(people).data, id="projection"),
]


@pytest.mark.parametrize("numbers", NUMBERS)
def test_files_give_the_same_and_a_failure_loses_nobody_else(numbers, tmp_path):
    people = group()
    for name, own in people.items():
        own.save(tmp_path / f"{name}-epo.fif", fmt="double")
    (tmp_path / "broken-epo.fif").write_text("no epochs")
    with pytest.warns(RuntimeWarning, match="'broken.*' is left out"):
        assert_allclose(numbers(tmp_path), numbers(people), rtol=1e-5)


def test_visits_count_once_and_failures_are_kept():
    a, b, c, d = group([2] * 4).values()
    people = {"anna": {"pre": a, "post": b}, "ben": c, "eve": d["a"]}
    with pytest.warns(RuntimeWarning, match="'eve' is left out"):
        found = discriminate(people)
    areas = [own.az for own in found.people.values()]
    assert found.az == pytest.approx(np.average(areas, weights=[1, 1, 2]))
    assert list(found.failures) == ["eve"]
    assert "people: 2, in 3 recordings; left out: 'eve'; test: none" in repr(found)
    del people["eve"]
    waves = [difference(own).data for own in (a, b, c)]
    assert_allclose(project(people).data, np.average(waves, 0, [1, 1, 2]), atol=1e-18)


def test_other_sampling_rates_are_brought_onto_the_usual_one():
    people = group([3] * 6)
    expected = search(people).gfp, slide(people), discriminate(people)
    people["s0"].resample(200)
    assert_allclose(search(people).gfp, expected[0], rtol=0.02)
    assert_allclose(slide(people).windows, expected[1].windows)
    assert_allclose(slide(people).az, expected[1].az, atol=0.05)
    assert_allclose(discriminate(people).times, expected[2].times)


def test_workers_do_not_change_the_result():
    with joblib.parallel_config(backend="threading"):
        one, two = (discriminate(group([1] * 2), n_jobs=n, **TEST) for n in (1, 2))
    assert_array_equal(one.null_distribution, two.null_distribution)


@pytest.mark.parametrize("analyse", [discriminate, search, project])
def test_people_whose_maps_cannot_be_combined_are_named(analyse):
    people = group([1] * 3)
    people["s0"].rename_channels(lambda name: f"X{name}")
    with pytest.raises(ValueError, match="'s0' shares few channels.*rename_channels"):
        analyse(people)
    people = group([1] * 3)
    people["s1"].set_channel_types({"Cz": "ecog"})
    with pytest.raises(ValueError, match="'s1' has other types of channel.*picks"):
        analyse(people)
    people = group()
    people["s2"].set_eeg_reference()
    with pytest.warns(RuntimeWarning, match="'s2' has another EEG reference"):
        analyse(people)


@pytest.mark.parametrize("analyse", [partial(slide, tmin=None), search, project])
def test_people_whose_times_differ_are_named(analyse):
    people = group([2] * 6)
    people["s0"].crop(0.08, 0.2)
    with pytest.warns(RuntimeWarning, match="'s0' lacks some.*covers only 0.0?[189]"):
        assert analyse(people).times[0] > 0.07
    people["s0"].shift_time(1)
    with pytest.raises(ValueError, match="share no time.*'s0' has 1"):
        analyse(people)


def test_too_few_people_have_no_test():
    with pytest.warns(RuntimeWarning, match="needs 6, and there are 4"):
        found = search(group([3] * 4))
    assert not found.windows and found.threshold == np.inf
    assert found.people["s0"].windows and found.plot().axes
    with pytest.warns(RuntimeWarning, match="needs two or more"):
        found = discriminate(group([3]), **TEST)
    assert found.pvalue is None and found.people["s0"].pvalue == 0.05
    assert found.plot().axes
    raw = mne.io.RawArray(np.zeros((1, 9)), mne.create_info(1, 100))
    with pytest.raises(ValueError, match="raw is one person's"):
        search(group(), raw=raw)


def corrected(epochs):
    delays = np.random.default_rng(0).uniform(0.05, 0.2, len(epochs))
    epochs.metadata = epochs.metadata.assign(rt=delays)
    tmin, tmax = dict.fromkeys(CONTRAST, -0.05), dict.fromkeys(CONTRAST, 0.24)
    responses = stb.deconvolve(
        epochs,
        locked={"press": "rt"},
        tmin=tmin | {"press": 0},
        tmax=tmax | {"press": 0.02},
    )
    return responses.get_epochs(list(CONTRAST))


@pytest.mark.filterwarnings("ignore:.*standard errors are rough")
def test_trials_that_are_corrected_for_overlap_are_tested_only_over_people():
    people = [corrected(own) for own in group([3] * 6).values()]
    epochs, reason = people[0], "corrected for overlap.*share an error"
    for analyse in discriminate, slide, search:
        with pytest.raises(ValueError, match=reason):
            analyse(epochs, **TEST)
    with pytest.warns(RuntimeWarning, match=reason):
        discriminate(epochs)
    for model in (
        stb.decoding.STLCMVClassifier(),
        stb.decoding.SpatialDiscriminant(),
        stb.decoding.GFPEnsembleSVM([1], cv=2, n_permutations=19, random_state=0),
    ):
        # Cross-validation hands the trials over as a list.
        with pytest.warns(RuntimeWarning, match=reason):
            model.fit([epochs[:12], epochs[12:]], epochs.events[:, 2])
    found = search(people)
    assert found.windows and not found.people[0].windows
    assert "not tested" in repr(found.people[0])
    epochs.metadata = None
    with pytest.warns(RuntimeWarning, match=reason):
        discriminate(epochs)
