"""The promises that every public function on MNE objects keeps."""

import inspect
import pickle
import re
from html import escape
from html.parser import HTMLParser

import joblib
import mne
import numpy as np
import pytest
from mne.time_frequency import BaseTFR, EpochsTFR
from numpy.testing import assert_allclose, assert_array_equal

import mne_stbeamformer as stb
from mne_stbeamformer._mne.info_text import info_to_text
from tests.contract.cases import (
    CASES,
    EXEMPT,
    ON_SENSORS,
    assert_same,
    numbers,
    usual_result,
)
from tests.contract.scenes import MARKUP, N_CHANNELS, N_EVENTS, REJECTED, Scene

SHUFFLED = tuple(np.random.default_rng(0).permutation(N_CHANNELS).tolist())
FORMS = {
    "shuffled channels": {"order": SHUFFLED},
    "microvolts": {"unit": 1e6},
    "a bad channel of NaN and other types": {
        "bad_channel": True,
        "other_channels": True,
    },
    "lazy": {"lazy": True},
}
ALL_AT_ONCE = {key: value for form in FORMS.values() for key, value in form.items()}
every_case = pytest.mark.parametrize("case", CASES, ids=repr)


def parts(result):
    """Return a result, what it lists, and their public attributes."""
    found = list(result[:2]) if isinstance(result, list | tuple) else [result]
    for part in found[:]:
        if type(part).__module__.startswith(stb.__name__):
            given = part.get_params() if hasattr(part, "get_params") else ()
            names = [n for n in dir(part) if not n.startswith("_") and n not in given]
            found += [getattr(part, name, None) for name in names]
    return found


def state(inst):
    """Return a digest of all that a user can see of an object, without loading it."""
    seen = {"info": info_to_text(inst.info), "times": inst.times.tobytes()}
    for name in ("preload", "events", "event_id", "selection", "drop_log", "comment"):
        seen[name] = repr(np.asarray(getattr(inst, name, None), object).tolist())
    if getattr(inst, "metadata", None) is not None:
        seen["metadata"] = inst.metadata.to_csv()
    if seen["preload"] != "False":
        seen["data"] = inst.get_data(picks="all").tobytes()
    return joblib.hash(seen)


class Watched:
    """A scene that notes the state of each object when it is first asked for."""

    def __init__(self, scene):
        self.scene, self.before = scene, {}

    def __getattr__(self, name):
        if name not in self.before:
            self.before[name] = self.state(name)
        return getattr(self.scene, name)

    def state(self, name):
        value = getattr(self.scene, name)
        return state(value) if isinstance(value, ON_SENSORS) else joblib.hash(value)

    def assert_unchanged(self):
        assert self.before
        assert {name: self.state(name) for name in self.before} == self.before


def test_every_public_name_has_a_case_or_a_reason():
    modules = stb, stb.decoding, stb.oscillations, stb.stats, stb.viz
    public = {
        name
        for module in modules
        for name in module.__all__
        if not name.startswith("_") and not inspect.ismodule(getattr(module, name))
    }
    called = {re.match(r"\w+", case.name)[0] for case in CASES}
    returned = {type(p).__name__ for case in CASES for p in parts(usual_result(case))}
    exempt = set(" ".join(EXEMPT.values()).split())
    assert public - called - returned == exempt
    assert called <= public


@pytest.mark.parametrize(
    ("case", "form"),
    [
        pytest.param(case, form, id=f"{case}-{name}")
        for case in CASES
        for name, form in ({"all": ALL_AT_ONCE} if case.is_slow else FORMS).items()
    ],
)
def test_the_form_of_the_data_makes_no_difference(case, form):
    assert_same(case, case.scene(**form))


def test_lazy_epochs_have_their_rejection_pending():
    assert len(Scene(lazy=True).epochs.events) == N_EVENTS
    assert set(range(N_EVENTS)) - set(Scene().epochs.selection) == set(REJECTED)


@pytest.mark.parametrize(
    "case", [c for c in CASES if c.kind == "eeg" and not c.is_slow], ids=repr
)
def test_both_forms_of_average_reference_agree(case):
    pending = Watched(Scene(reference="pending", lazy=True))
    assert_same(case, pending, Scene(reference="applied"))
    pending.assert_unchanged()


@every_case
def test_inputs_stay_unchanged_even_if_the_result_is_changed(case):
    scene = Watched(case.scene())
    for part in parts(case.call(scene)):
        if isinstance(part, ON_SENSORS):
            part.info["bads"] = part.ch_names[:1]
            if not isinstance(part, BaseTFR):
                part.apply_function(lambda x: -x, picks="all")
            if getattr(part, "metadata", None) is not None:
                part.metadata["added"] = 1
    scene.assert_unchanged()


@every_case
def test_nan_in_a_good_channel_is_named(case):
    scene, named = case.scene(nan_in=case.needs), f"'{case.needs}' holds NaN"
    if "group" in case.name:
        expectation = pytest.warns(RuntimeWarning, match=f"left out.*{named}")
    else:
        expectation = pytest.raises(ValueError, match=named)
    with expectation:
        case.call(scene)


class Scripts(HTMLParser):
    """The code of all script elements in a page, even of those left open."""

    def __init__(self, html):
        super().__init__()
        self.code = ""
        self.feed(html + "</script>")

    def handle_data(self, data):
        if self.cdata_elem == "script":
            self.code += data


def test_markup_stays_text():
    showing = set()
    for case in CASES:
        for part in parts(usual_result(case)):
            if isinstance(part, mne.Report):
                html = "".join(part.html)
                assert MARKUP not in html, case
            else:
                html = hasattr(part, "_repr_html_") and part._repr_html_() or ""
                assert "alert(1)" not in Scripts(html).code, case
            if escape(MARKUP) in html:
                showing.add(type(part).__name__)
            elif hasattr(part, "_summary"):
                assert MARKUP not in repr(part), case
    # Without these, the loop could pass for want of any markup to look at.
    assert showing >= {
        "Discriminator",
        "FieldPowerWindows",
        "Report",
        "STBeamformer",
        "SlidingAz",
    }


def test_markup_that_is_not_escaped_would_be_found():
    assert "alert(1)" in Scripts(f"<td>{MARKUP}</td>").code


def through_mne(inst, folder):
    """Plot an object, save it, and return what MNE reads back."""
    if isinstance(inst, BaseTFR):
        shown = inst.average() if isinstance(inst, EpochsTFR) else inst
        if len(inst.times) > 1:
            assert shown.plot(picks=[0], show=False)[0].axes
        inst.save(folder / "x-tfr.h5", overwrite=True)
        return mne.time_frequency.read_tfrs(folder / "x-tfr.h5")
    if isinstance(inst, mne.io.BaseRaw):
        assert inst.plot(show=False).axes
        inst.save(folder / "x_raw.fif", overwrite=True)
        return mne.io.read_raw_fif(folder / "x_raw.fif", preload=True)
    shown = inst if isinstance(inst, mne.Evoked) else inst.average(picks="all")
    if len(inst.times) > 1:
        assert shown.plot(picks="all", spatial_colors=False, show=False).axes[0].lines
    elif "eeg" in inst:
        assert shown.plot_topomap(shown.times, show=False).axes[0].images
    if isinstance(inst, mne.Evoked):
        inst.save(folder / "x-ave.fif", overwrite=True)
        return mne.read_evokeds(folder / "x-ave.fif", 0)
    inst.save(folder / "x-epo.fif", overwrite=True)
    return mne.read_epochs(folder / "x-epo.fif")


@every_case
def test_results_can_be_kept(case, tmp_path):
    """Any result survives pickling, and its MNE objects survive MNE's own files."""
    result = usual_result(case)
    values = case.values(result)
    assert values.size
    assert_array_equal(case.values(pickle.loads(pickle.dumps(result))), values)
    for part in parts(result):
        if isinstance(part, ON_SENSORS):
            read = through_mne(part, tmp_path)
            assert read.ch_names == part.ch_names
            assert read.get_channel_types() == part.get_channel_types()
        elif isinstance(part, mne.VolSourceEstimate):
            part.save(tmp_path / "x", ftype="h5", overwrite=True)
            read = mne.read_source_estimate(tmp_path / "x-stc.h5")
        else:
            continue
        assert_allclose(numbers(read), numbers(part), 1e-6)
        assert_allclose(read.times, part.times, atol=1e-6)
        if isinstance(part, mne.BaseEpochs | EpochsTFR):
            assert_array_equal(read.selection, part.selection)
            assert_array_equal(read.events, part.events)
            assert_allclose(numbers(read.metadata), numbers(part.metadata), 1e-6)


def test_every_kind_of_mne_object_is_among_the_results():
    found = [part for case in CASES for part in parts(usual_result(case))]
    kinds = mne.Evoked, mne.BaseEpochs, mne.io.BaseRaw, EpochsTFR, mne.VolSourceEstimate
    assert [k for k in kinds if not any(isinstance(p, k) for p in found)] == []
