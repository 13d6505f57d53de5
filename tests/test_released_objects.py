"""What the releases pickled, saved or imported keeps working."""

import gzip
import importlib
import json
import pickle
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from sklearn.base import clone

import mne_stbeamformer as stb
from mne_stbeamformer._compat.moved import MOVED

# One classifier holds a covariance estimator of whichever scikit-learn pickled it.
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator Ledoit")

FORMATS = Path(__file__).parent / "formats"
# Each release's models, fitted to simulated data, with inputs and their outputs.
# Those of 0.2 were pickled on the oldest libraries, which cannot read newer pickles.
SAVED = {
    release: pickle.loads(
        gzip.decompress((FORMATS / f"pickles-{release}.pkl.gz").read_bytes())
    )
    for release in ("0.1", "0.2")
}
MODULES = json.loads((FORMATS / "modules-0.2.json").read_text())


def each(part, start=""):
    cases = [
        (release, name)
        for release, saved in SAVED.items()
        for name in saved.get(part, ())
        if name.startswith(start)
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


def unpickled(release, name):
    saved = SAVED[release]
    return pickle.loads(saved["results"].get(name) or saved["models"][name][0])


def assert_gives_its_numbers(model, release, name):
    _, method, kind, expected, *options = SAVED[release]["models"][name]
    data, options = SAVED[release]["inputs"][kind].copy(), dict(*options)
    if hasattr(model, method):
        found = getattr(model, method)(data, **options)
    else:
        found = getattr(stb, method)(data, model, **options)
    if isinstance(found, list):
        found = [estimate.data for estimate in found]
    elif hasattr(found, "get_data"):
        found = found.get_data()
    assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@each("models")
def test_a_pickled_model_gives_the_numbers_that_it_gave(release, name):
    model = unpickled(release, name)
    assert_gives_its_numbers(model, release, name)
    assert type(model).__name__ in repr(model)
    again = pickle.loads(pickle.dumps(model))
    assert type(again) is type(model)
    assert_gives_its_numbers(again, release, name)


@each("models", "STBeamformer")
def test_a_pickled_filter_can_be_saved(release, name, tmp_path):
    unpickled(release, name).save(path := tmp_path / "old-stlcmv.h5")
    assert_gives_its_numbers(stb.read_st_lcmv(path), release, name)


def test_a_pickled_classifier_still_lends_its_responses():
    old = unpickled("0.2", "STLCMVClassifier fitted others")
    inputs = SAVED["0.2"]["inputs"]
    training, new = inputs["training"], inputs["epochs"]
    refitted = clone(old).fit(training, training.events[:, 2])
    assert len(refitted.others) == 2
    assert_equal(refitted.predict(new), new.events[:, 2])


@each("results")
def test_a_pickled_result_shows_all_its_attributes(release, name):
    result = unpickled(release, name)
    assert repr(result).startswith((f"<{name} |", "SimulatedERP("))
    for attribute in dir(result):
        getattr(result, attribute)


@each("attributes")
def test_public_attributes_keep_their_values(release, name):
    old = unpickled(release, name)
    for attribute, expected in SAVED[release]["attributes"][name].items():
        found = getattr(old, attribute)
        if isinstance(found, pd.DataFrame):
            found = found.select_dtypes("number").to_numpy(float)
        if np.asarray(expected).dtype.kind == "f":
            assert_allclose(found, expected, rtol=1e-9, err_msg=attribute)
        else:
            assert_equal(found, expected, err_msg=attribute)


def test_a_discriminator_of_format_version_2_opens_whole():
    read = stb.read_discriminator(FORMATS / "discriminator-v2.h5")
    assert_gives_its_numbers(read, "0.2", "Discriminator")
    expected = SAVED["0.2"]["attributes"]["Discriminator"]
    assert {"reg", "baseline", "null_az"} < expected.keys()
    assert_equal({name: getattr(read, name) for name in expected}, expected)


def test_a_saved_template_still_knows_the_trials_that_it_has_seen():
    (template,) = mne.read_evokeds(FORMATS / "template-0.2-ave.fif")
    inputs = SAVED["0.2"]["inputs"]
    filters = stb.make_st_lcmv(inputs["training"], template)
    stb.apply_st_lcmv(inputs["epochs"], filters)
    with pytest.warns(RuntimeWarning, match="seen the labels of 42 "):
        stb.apply_st_lcmv(inputs["training"], filters, held_out=False)


@pytest.mark.parametrize(
    ("module", "names"),
    [
        pytest.param(module, names.split(), id=module)
        for module, names in MODULES.items()
    ],
)
def test_a_released_module_holds_its_public_names(module, names):
    found = importlib.import_module(module)
    assert [name for name in names if not hasattr(found, name)] == []


@pytest.mark.parametrize("old", MOVED)
def test_an_old_module_holds_the_names_of_its_successors(old):
    module = importlib.import_module(f"mne_stbeamformer.{old}")
    for new in MOVED[old].split():
        successor = importlib.import_module(f"mne_stbeamformer.{new}")
        for name in getattr(successor, "__all__", ()):
            assert getattr(module, name) is getattr(successor, name)


def test_an_old_import_finds_the_same_function():
    from mne_stbeamformer.erp.fit import make_st_lcmv

    assert make_st_lcmv is stb.make_st_lcmv
    with pytest.raises(ImportError):
        importlib.import_module("mne_stbeamformer.erp.nothing")


def test_a_study_file_of_version_1_opens_whole_and_measures_new_people():
    study = stb.read_study(FORMATS / "study-v1.h5")
    saved = np.load(FORMATS / "study-v1.npz")
    assert_allclose(study.table["window_amplitude"], saved["window_amplitude"])
    assert_allclose(study.template.data, saved["template"])
    assert_allclose(study.test().null_distribution, saved["null"])
    codes = stb.simulation.simulate_erp(2).epochs.event_id
    new = mne.EpochsArray(
        saved["trials"], study.template.info, saved["events"], 0.2, codes
    )
    applied = study.apply(new)["window_amplitude"]
    assert_allclose(applied, saved["applied"], rtol=0, atol=1e-6 * applied.std())
