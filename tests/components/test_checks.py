"""An effect at another time, at another place or in the eyes must not pass unwarned."""

import warnings

import mne
import numpy as np
import pytest

import mne_stbeamformer as stb

N400 = dict(contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz")


def planted(scalp_map, latency, count=4, width=0.03):
    """Return people whose only effect has this map, in µV, and this latency."""
    people = stb.simulation.simulate_erp_study(
        count, 80, sizes=np.zeros(count), structured_noise=1.0, rng=0
    )
    group = [person.epochs for person in people]
    for epochs in group:
        course = np.exp(-0.5 * ((epochs.times - latency) / width) ** 2)
        is_present = epochs.events[:, 2] == epochs.event_id["present"]
        effect = 1e-6 * np.outer(scalp_map(epochs.info), course)
        epochs.get_data(copy=False)[is_present] += effect
    return group


def directions(info):
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    places -= mne.bem.fit_sphere_to_headshape(info, "auto", units="m")[1]
    return places / np.linalg.norm(places, axis=1, keepdims=True)


def around(site):
    def scalp_map(info):
        places = directions(info)
        distances = np.linalg.norm(places - places[info.ch_names.index(site)], axis=1)
        values = 2 * np.exp(-2 * distances**2)
        return values - values.mean()

    return scalp_map


def glance(info):
    """Two sideways dipoles, a little off the places that the package assumes."""
    values = 0
    for side in (-1, 1):
        away = directions(info) - [0.3 * side, 0.6, -0.35]
        values += away[:, 0] / np.linalg.norm(away, axis=1) ** 3
    return 3 * (values - values.mean()) / np.ptp(values)


def t_of(table):
    means = table.groupby("side")["amplitude"]
    return np.ptp(means.mean()) / np.linalg.norm(means.sem())


@pytest.mark.parametrize("call", [stb.fit_study, stb.compute_amplitudes])
def test_the_named_component_is_not_doubted(call):
    call(planted(around("Cz"), 0.4), **N400)


@pytest.mark.parametrize("latency", [0.2, 0.62])
def test_an_effect_beside_the_window_is_not_measured(latency):
    group = planted(around("Cz"), latency, width=0.025)
    with pytest.warns(RuntimeWarning, match="no clear effect in this window"):
        assert t_of(stb.fit_study(group, **N400).table) < 3


@pytest.mark.parametrize("options", [{}, {"adapt": False}], ids=str)
def test_the_released_call_says_that_its_effect_is_from_another_time(options):
    group = planted(around("Cz"), 0.56, width=0.015)
    with pytest.warns(RuntimeWarning, match="before or after the window.*fit_study"):
        stb.compute_amplitudes(group, **N400, **options)


@pytest.mark.parametrize("call", [stb.fit_study, stb.compute_amplitudes])
@pytest.mark.parametrize("count", [1, 4])
def test_an_effect_at_another_place_is_located(call, count):
    group = planted(around("P7"), 0.4, count)
    with pytest.warns(RuntimeWarning, match="not in the window mean.*largest at 'P7'"):
        call(group, **N400)


def test_a_glance_is_named_and_cancelled():
    group = planted(glance, 0.4, width=0.2)
    with pytest.warns(RuntimeWarning, match="that of.*eye movement.*nulls='eyes'"):
        plain = stb.fit_study(group, **N400)
    with warnings.catch_warnings(action="ignore"):
        cancelled = stb.fit_study(group, **N400, nulls="eyes")
    assert t_of(cancelled.table) < 3 < 0.1 * t_of(plain.table)


def test_cancelling_the_eyes_keeps_the_component():
    group = planted(around("Cz"), 0.4)
    plain, cancelled = (stb.fit_study(group, **N400, nulls=n) for n in (None, "eyes"))
    assert t_of(cancelled.table) > 0.8 * t_of(plain.table)


def test_an_eog_channel_that_follows_the_contrast_is_named():
    group = planted(around("Cz"), 0.4)
    for epochs in group:
        epochs.set_channel_types({"Fp1": "eog"})
        epochs.get_data(copy=False)[:, epochs.ch_names.index("Fp1")] += (
            1e-5 * epochs.events[:, 2:]
        )
    with pytest.warns(RuntimeWarning, match="EOG channel 'Fp1' differs by (9.9|10) µV"):
        stb.fit_study(group, **N400)


def test_a_template_that_misses_the_effect_is_doubted():
    group = planted(around("Cz"), 0.33, width=0.02)
    late = stb.draw_template(group[0], tmin=0.44, tmax=0.5, roi="Cz", sign=1)
    with pytest.warns(RuntimeWarning, match="passes only .* of the effect"):
        stb.fit_study(group, late, **N400)


def test_denoise_says_that_it_does_nothing_to_an_adapted_template(person, vertex):
    with pytest.warns(RuntimeWarning, match="denoise=False has no effect.*adapt=False"):
        stb.compute_amplitudes(person.epochs, **vertex, denoise=False)
