"""Sliding outputs, and results that MNE's own methods accept."""

from functools import partial

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb

SPAN = {"tmin": 0.1, "tmax": 0.7}
slid = partial(stb.apply_st_lcmv, output="sliding", held_out=False)
on_epoch = partial(slid, time_axis="epoch")


@pytest.fixture
def two(person):
    """Return filters for a component at 0.4 s, and another at 0.5 s."""
    late = person.template.copy()
    late.data[:] = np.roll(late.data[::-1], 5, axis=1)
    return stb.make_st_lcmv(person.epochs, {"early": person.template, "late": late})


def test_the_epochs_axis_is_the_shift_plus_the_templates_peak(person):
    filters = stb.make_st_lcmv(person.epochs, person.template, **SPAN)
    by_shift, result = slid(person.epochs, filters), on_epoch(person.epochs, filters)
    assert_allclose(result.times, person.epochs.times)
    result.crop(*(0.4 + by_shift.times[[0, -1]]))
    assert_allclose(result.get_data(), by_shift.get_data(), atol=1e-10)


def test_each_component_reads_one_where_it_peaks(two):
    for row, (name, time) in enumerate([("early", 0.4), ("late", 0.5)]):
        result = on_epoch(two.get_template(name), two)
        assert result.times[result.data[row].argmax()] == pytest.approx(time)
        assert result.data[row].max() == pytest.approx(1)


def test_times_halfway_between_samples_are_kept(person):
    epochs = person.epochs.crop(0, 0.98).shift_time(0.01)
    filters = stb.make_st_lcmv(epochs, person.template)
    assert_allclose(on_epoch(epochs, filters).times, epochs.times)


def test_one_sample_comes_with_a_warning(person, two):
    with pytest.warns(RuntimeWarning, match="no room to slide.*time_axis='epoch'"):
        assert len(slid(person.epochs, two).times) == 1
    with pytest.raises(ValueError, match="is for output='sliding'"):
        stb.apply_st_lcmv(person.epochs, two, time_axis="epoch")


def errors_of_held_out_and_plain(person, cov):
    """Return the squared distances at each time from fitting without each trial."""
    epochs, rows = person.epochs[:60], np.arange(0, 60, 6)
    fit = partial(stb.make_st_lcmv, template=person.template, cov=cov, **SPAN)
    refitted = [
        on_epoch(epochs[row], fit(epochs[np.arange(60) != row])).get_data()[0]
        for row in rows
    ]
    outputs = (on_epoch(epochs, fit(epochs), held_out=h) for h in (True, False))
    return [np.sum((o.get_data()[rows] - refitted) ** 2, axis=(0, 1)) for o in outputs]


def test_held_out_equals_fitting_again_without_each_trial(person):
    held_out, plain = errors_of_held_out_and_plain(person, "oas")
    assert held_out.sum() < 0.01**2 * plain.sum()


def test_held_out_undoes_the_default_filters_dip_at_the_peak(person):
    # Its whitening is not fitted again, so a little error stays at every time.
    held_out, plain = errors_of_held_out_and_plain(person, "auto")
    assert held_out[20] < 0.25**2 * plain[20]
    assert held_out.sum() < plain.sum()


def test_held_out_stays_tame_with_large_offsets(person):
    offsets = np.random.default_rng(0).normal(0, 1e-4, (32, 1))
    epochs = person.epochs.apply_function(lambda x: x + offsets, channel_wise=False)
    filters = stb.make_st_lcmv(epochs, person.template, **SPAN)
    held_out, plain = (on_epoch(epochs, filters, held_out=h) for h in (True, False))
    added = np.abs(held_out.get_data() - plain.get_data())
    assert added.max() < 2 * added[..., 20].max()


def test_held_out_is_the_amplitude_at_no_shift_and_leaves_new_trials(person):
    filters = stb.make_st_lcmv(person.epochs[:80], person.template, **SPAN)
    result = slid(person.epochs, filters, held_out=True)
    assert_allclose(
        result.get_data()[80:], slid(person.epochs[80:], filters).get_data()
    )
    amplitudes = stb.apply_st_lcmv(person.epochs, filters, held_out=True)
    assert_allclose(result.crop(0, 0).get_data(), amplitudes.get_data(), atol=1e-10)


def test_labels_that_a_filter_saw_are_not_held_out_at_other_shifts(person):
    filters = stb.make_st_lcmv(person.epochs, person.template, center="condition")
    with pytest.warns(RuntimeWarning, match="has seen the labels"):
        on_epoch(person.epochs, filters, held_out=True)


@pytest.mark.parametrize("apply", [stb.apply_st_lcmv, on_epoch])
def test_results_average_and_plot_without_picks(person, two, apply):
    result = apply(person.epochs, two, held_out=True)["present"]
    data = result.get_data()
    assert isinstance(result, mne.EpochsArray)
    assert_allclose(result.average().data, data.mean(axis=0))
    assert result.average("misc", "median").ch_names == ["early", "late"]
    assert result.standard_error().ch_names == ["early", "late"]
    for picks in None, "misc":
        figures = result.plot_image(picks, evoked=False, show=False)
        shown = [figure.axes[0].images[0].get_array()[:, 0] for figure in figures]
        assert_allclose(shown, data[..., 0].T)
