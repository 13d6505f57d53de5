from unittest.mock import patch

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from benchmarks.components import studies
from mne_stbeamformer.components.math import adaptation
from mne_stbeamformer.components.math.spectrum import Spectrum


def effects(table, column="amplitude"):
    return studies.effects(table, table[column]).to_numpy()


def small_group(count=5):
    study = stb.simulation.simulate_erp_study(count, 40, rng=0, **studies.DIFFERENT)
    return {
        f"s{i}": person.epochs.pick(np.arange(20, 32)) for i, person in enumerate(study)
    }


def test_people_who_differ_are_measured_in_one_unit_and_a_reversal_stays(vertex):
    sizes = np.array([1, 1, 1.5, 2, 3, 4, 4, -1.5])
    study = stb.simulation.simulate_erp_study(
        8, 120, sizes=sizes, rng=0, **studies.DIFFERENT
    )
    people = [person.epochs for person in study]
    gains = effects(stb.compute_amplitudes(people, **vertex), "peak_amplitude") / sizes
    assert_allclose(gains, gains.mean(), rtol=0.3)
    # The unit is the peak of the group's wave, which differences in latency flatten.
    assert 0.75e-6 < gains.mean() < 1e-6
    plain = effects(
        stb.compute_amplitudes(people, **vertex, adapt=False), "peak_amplitude"
    )
    assert gains.std() / gains.mean() < 0.6 * np.std(plain / sizes) / np.mean(
        plain / sizes
    )


def test_a_given_template_moves_to_each_persons_latency(vertex):
    study = stb.simulation.simulate_erp_study(4, 120, jitter=0.08, rng=1)
    template = stb.simulation.simulate_erp(2).template
    people = [person.epochs for person in study]
    measurement = stb.fit_study(
        people, template, **vertex, adapt=True, span="epoch"
    )._measurement
    found = [own.components["component"].shift for own in measurement.results.values()]
    assert_allclose(found, [person.latencies[0] - 0.4 for person in study], atol=0.015)
    assert_allclose(effects(measurement.table()), 1, atol=0.2)


def test_people_who_are_alike_keep_the_common_template(vertex):
    people = [p.epochs for p in stb.simulation.simulate_erp_study(6, 120, rng=0)]
    results = stb.fit_study(
        people, **vertex, span="epoch"
    )._measurement.results.values()
    assert min(own.components["component"].resemblance for own in results) > 0.98


@pytest.mark.parametrize("center", ["mean", "condition"])
def test_no_trial_of_a_group_is_scored_with_its_own_label(vertex, center):
    people, settings = (
        small_group(),
        dict(vertex, groups=np.arange(40) // 10, center=center),
    )
    before = stb.compute_amplitudes(people, **settings)["amplitude"]
    people["s0"].events[:10, 2] = [2] * 9 + [1]
    after = stb.compute_amplitudes(people, **settings)["amplitude"]
    assert_allclose(after[:10], before[:10], atol=1e-9)
    assert not np.allclose(after[10:40], before[10:40])


def test_the_order_of_people_and_the_unit_do_not_matter(vertex):
    people = small_group()
    expected = stb.compute_amplitudes(people, **vertex).set_index(["subject", "epoch"])
    other = {k: people[k].apply_function(lambda x: 1e6 * x) for k in reversed(people)}
    found = stb.compute_amplitudes(other, **vertex, n_jobs=1).set_index(
        ["subject", "epoch"]
    )
    assert_allclose(
        found["amplitude"][expected.index], expected["amplitude"], atol=1e-6
    )


def test_adapting_needs_a_contrast_and_a_covariance_that_allows_it(person, vertex):
    with pytest.raises(ValueError, match="a contrast to adapt it by"):
        stb.compute_amplitudes(person.epochs, person.template, adapt=True)
    with pytest.raises(ValueError, match="needs method='full'"):
        stb.compute_amplitudes(person.epochs, **vertex, adapt=True, method="chained")


@pytest.mark.filterwarnings("ignore:.*epochs are copies of others")
@pytest.mark.parametrize(
    ("study", "gain"),
    [("picture_matching", 0.165), ("error_potentials", 0.03), ("faces_houses", 0.05)],
)
def test_real_studies_beat_their_window_mean(recording, study, gain):
    recording(study)
    people, settings = studies.load(study)
    table = stb.compute_amplitudes(people, **settings)
    window = studies.mean_auc(table, table["window_mean"])
    assert studies.mean_auc(table, table["amplitude"]) > max(window, 1 - window) + gain
    peak, mean = (effects(table, c).mean() for c in ("peak_amplitude", "window_mean"))
    assert peak / mean > 0.7
    # A window mean does not bound a peak, but the plain difference wave does.
    window = settings["roi"], None, None, settings["tmin"], settings["tmax"]
    waves = [
        np.subtract(
            *(e[name].get_data(*window).mean(0) for name in settings["contrast"])
        )
        for e in people
    ]
    assert abs(peak) < 1.25 * np.abs(np.mean(waves, axis=0)).max()


def test_copies_of_trials_do_not_give_their_labels_away(vertex):
    noise = stb.simulation.simulate_erp(60, size=0, rng=0).epochs
    twice = mne.concatenate_epochs([noise, noise])
    with pytest.warns(RuntimeWarning, match="60 epochs are copies"):
        table = stb.compute_amplitudes(twice, **vertex)
    assert_allclose(table["amplitude"][:60], table["amplitude"][60:], atol=1e-9)
    assert table["amplitude"].corr(table["side"]) < 0.35


def test_copies_warn_and_keep_their_size_with_a_given_template():
    person = stb.simulation.simulate_erp(80, rng=0)
    twice = mne.concatenate_epochs([person.epochs, person.epochs])
    with pytest.warns(RuntimeWarning, match="80 epochs are copies"):
        table = stb.compute_amplitudes(twice, person.template, cov="oas")
    once = stb.compute_amplitudes(person.epochs, person.template, cov="oas")
    gain = np.polyfit(once["amplitude"], table["amplitude"][:80], 1)[0]
    assert gain == pytest.approx(1, abs=0.05)


def test_the_size_of_a_given_template_only_sets_the_unit(person, vertex):
    large = person.template.copy()
    large.data *= 1000
    tables = [
        stb.compute_amplitudes(person.epochs, t, **vertex, adapt=True)
        for t in (person.template, large)
    ]
    assert_allclose(1000 * tables[1]["amplitude"], tables[0]["amplitude"], atol=1e-7)


def test_an_effect_beside_the_window_is_announced(recording):
    recording("picture_matching")
    people, settings = studies.load("picture_matching")
    with pytest.warns(RuntimeWarning, match="before or after the window"):
        stb.compute_amplitudes(people, **{**settings, "tmin": 0.11, "tmax": 0.15})


@pytest.mark.parametrize("is_given", [True, False])
def test_an_adapted_filter_still_cancels_its_nulls(person, vertex, is_given):
    other = person.template.copy()
    other.data = np.roll(other.data, 6, axis=1)
    sizes = np.random.default_rng(0).normal(0, 3, 120)
    person.epochs.get_data(copy=False)[:] += sizes[:, None, None] * other.data
    template = person.template if is_given else None
    table = stb.compute_amplitudes(
        person.epochs, template, **vertex, nulls=other, adapt=True
    )
    fit = np.linalg.lstsq(
        np.c_[person.amplitudes, sizes, np.ones(120)], table["amplitude"]
    )[0]
    # A person's own template has a unit of its own, so the leak is relative.
    assert fit[0] > 0.5
    assert abs(fit[1] / fit[0]) < 0.04


@pytest.mark.parametrize("n_people", [1, 2])
def test_a_fit_that_is_corrected_for_each_fold_equals_the_tests_refit(vertex, n_people):
    people = stb.simulation.simulate_erp_study(n_people, 360, rng=0)
    scorer = stb.fit_study([own.epochs for own in people], **vertex, cv=10)._fit.scorer
    with patch.object(
        Spectrum, "plus", autospec=True, side_effect=Spectrum.plus
    ) as plus:
        once = scorer.shuffled(scorer._true)
        assert plus.call_count == 10 * n_people
        same = np.tile(np.arange(360), (20, 1))
        often = scorer.shuffled({k: v.shuffled(same) for k, v in scorer._true.items()})
        assert plus.call_count == 10 * n_people
    assert_allclose(once[0][0], often[0][-1], atol=1e-8)


def test_a_given_template_loses_less_by_adapting_than_a_lent_one_would(vertex):
    people = stb.simulation.simulate_erp_study(6, 40, sizes=[0.7] * 6, rng=0)
    epochs, template = [own.epochs for own in people], people[0].template

    def size(adapt):
        table = stb.compute_amplitudes(epochs, template, **vertex, adapt=adapt)
        return effects(table).mean()

    with patch.object(adaptation, "LOG_PRIOR_IF_GIVEN", adaptation.LOG_PRIOR):
        as_if_lent = size(True)
    assert as_if_lent < size(True) < size("auto")
