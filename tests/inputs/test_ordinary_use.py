"""Ordinary analyses give no warning, and work with the tools around them."""

import joblib
import mne
import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer._figures.scalp import draw_maps
from mne_stbeamformer._runtime.messages import progress, showing_progress
from mne_stbeamformer.study.tables.means import Names

PAIR = ("present", "absent")


@pytest.mark.filterwarnings("ignore:The fit is singular")
def test_a_column_named_session_is_no_visit():
    person = stb.simulation.simulate_erp(120, rng=0)
    epochs = person.epochs
    epochs.metadata = pd.DataFrame({"session": np.repeat(["a", "b", "c"], 40)})
    epochs.metadata["item"] = np.arange(120) % 20
    together = stb.compute_amplitudes(epochs, person.template)
    parts = [epochs[i : i + 40] for i in (0, 40, 80)]
    apart = pd.concat([stb.compute_amplitudes(own, person.template) for own in parts])
    counted_anew = apart.assign(epoch=apart["epoch"] % 40).query("amplitude > 0")

    def fit(table):
        return stb.stats.fit_mixed_model(table, "amplitude ~ session + (1 | item)")

    fit(together)
    for table in apart, counted_anew:
        with pytest.warns(RuntimeWarning, match="centred within each session"):
            fit(table)


@pytest.mark.parametrize(
    "expected",
    [
        {"CS+": "n_CS_plus", "CS-": "n_CS_minus", "CS": "n_CS", "a + b": "n_a_b"},
        {"-1": "n_minus_1", "1": "n_1", "go-left": "n_go_left"},
        {"A": "n_A", "a": "n_a_2", "x#": "n_x", "x*": "n_x_2"},
    ],
)
def test_like_names_do_not_go_by_their_order(expected):
    for order in list(expected), list(expected)[::-1]:
        names = Names(["n", condition] for condition in order)
        assert {c: names.legal("n", c) for c in order} == expected


@pytest.mark.parametrize("kind", ["hbo", "fnirs_od", "ecog"])
@pytest.mark.parametrize("is_ring", [False, True])
def test_any_type_that_is_measured_is_drawn(kind, is_ring):
    info = mne.create_info([f"S{i}_D{i} hbo" for i in range(1, 7)], 5.0, kind)
    for angle, channel in enumerate(info["chs"]):
        radius = 0.05 if is_ring else 0.01 * (angle + 1)
        channel["loc"][:3] = radius * np.sin(angle), radius * np.cos(angle), 0.08
    draw_maps(figure := Figure(), np.arange(6.0)[None], info, ["map"], "{unit}")
    assert len(figure.axes[0].images) == 1 - is_ring


def test_a_clone_keeps_its_requests_and_its_fitted_others(noise):
    epochs = noise(0)
    other = stb.decoding.STLCMVClassifier().fit(epochs, epochs.events[:, 2])
    with sklearn.config_context(enable_metadata_routing=True):
        model = stb.decoding.STLCMVClassifier(others=[other])
        twin = sklearn.clone(model.set_score_request(sample_weight="w"))
        assert twin.get_metadata_routing().score.requests == {"sample_weight": "w"}
    assert twin.others[0] is other and model.others[0] is other


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_joblibs_other_backends(noise, backend):
    people = [noise(0), noise(1)]
    expected = stb.compute_amplitudes(people, contrast=("a", "b"))["amplitude"]
    with joblib.parallel_config(backend=backend):
        table = stb.compute_amplitudes(people, contrast=("a", "b"))
    assert_allclose(table["amplitude"], expected)


@pytest.mark.parametrize(
    "name",
    [
        "STLCMVClassifier",
        "SpatialDiscriminant",
        "GFPEnsembleSVM",
        "SpatiallyWeightedSVM",
    ],
)
def test_classifiers_notice_copied_trials(name):
    epochs = stb.simulation.simulate_erp(40, rng=0).epochs
    rows = np.r_[:40, :6]
    trials, y = epochs.get_data()[rows, ::4, ::4], epochs.events[rows, 2]
    trials[y == y[0], 0, 10:14] += 1e-4
    X = trials[..., 12] if name == "SpatiallyWeightedSVM" else trials
    with pytest.warns(RuntimeWarning, match="6 epochs are copies"):
        getattr(stb.decoding, name)().fit(X, y)


def test_the_manuals_chain_gives_no_warning():
    epochs = stb.simulation.simulate_erp(160, rng=0).epochs
    training, epochs = epochs[:80], epochs[80:]
    template = stb.make_template(training, PAIR, tmin=0.3, tmax=0.5)
    for cov in "auto", "oas":
        filters = stb.make_st_lcmv(epochs, template, cov=cov)
        amplitudes = stb.apply_st_lcmv(epochs, filters, held_out=True)
        expected = stb.sensor_projection(epochs, amplitudes).data
        assert_allclose(stb.sensor_projection(epochs, filters).data, expected)


@pytest.mark.parametrize(("level", "has_bar"), [("info", True), (False, False)])
def test_progress_bars_follow_the_log_level(level, has_bar):
    items = [1, 2]
    with mne.use_log_level(level):
        assert (progress(items, "Work") is not items) == has_bar
        with showing_progress():
            assert progress(items, "Work") is not items
