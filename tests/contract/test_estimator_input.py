import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator

from mne_stbeamformer._mne.estimator_input import BinaryClassifierMixin, TrialInputMixin


class Probe(TrialInputMixin, BinaryClassifierMixin, BaseEstimator):
    def fit(self, X, y, **selection):
        self.X_, self.y_ = self._fit_input(X, y, **selection)
        self._fit_classes(self.y_, least=2)
        return self


@pytest.fixture
def epochs():
    data = np.random.default_rng(0).normal(size=(8, 4, 10))
    info = mne.create_info(["a", "b", "c", "eye"], 100.0, ["eeg"] * 3 + ["eog"])
    return mne.EpochsArray(data, info)


Y = np.arange(8) % 2


def test_epochs_lists_and_arrays_agree(epochs):
    expected = epochs.get_data("eeg")
    for X in (epochs, [epochs[i] for i in range(8)], expected):
        probe = Probe().fit(X, Y)
        assert_array_equal(probe.X_, expected)
        assert_array_equal(probe._predict_input(X), expected)
    assert Probe().fit(expected[..., 0], Y).X_.shape == (8, 3, 1)


def test_new_epochs_are_matched_by_name_and_time(epochs):
    probe = Probe().fit(epochs, Y, picks=["a", "c"], tmin=0.02, tmax=0.05)
    other = epochs.copy().reorder_channels(["c", "b", "a"]).crop(0.01, None)
    assert_array_equal(probe._predict_input(other), epochs.get_data()[:, ::2, 2:6])


def test_targets_follow_pending_rejection():
    data = np.random.default_rng(0).normal(size=(2, 200))
    data[0, 42] = 100
    raw = mne.io.RawArray(data, mne.create_info(2, 100.0, "eeg"))
    events = np.c_[np.arange(8) * 20, np.zeros(8, int), Y + 1]
    lazy = mne.Epochs(raw, events, None, 0, 0.1, None, reject={"eeg": 50})
    assert_array_equal(Probe().fit(lazy, Y).y_, np.delete(Y, 2))
    assert len(lazy.events) == 8


def test_mismatched_trials_are_refused(epochs):
    probe = Probe().fit(epochs, Y)
    for X, message in [
        (epochs.copy().drop_channels("b"), "needs channel 'b'"),
        (epochs.copy().resample(50), "100 Hz.*50 Hz"),
        (epochs.copy().crop(0, 0.05), "covers 0 to 0.09 s"),
        (epochs.get_data("eeg")[..., :5], r"\(3, 10\); got \(3, 5\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            probe._predict_input(X)
    with pytest.raises(TypeError, match="fitted on an array"):
        Probe().fit(epochs.get_data(), Y)._predict_input(epochs)
    with pytest.raises(TypeError, match="must be MNE Epochs"):
        Probe().fit(epochs.average(), Y)
    with pytest.raises(ValueError, match="no channel names or times"):
        Probe().fit(epochs.get_data(), Y, tmin=0)


@pytest.mark.parametrize(
    ("y", "message"),
    [(Y * 0, "one class"), (np.arange(8) % 3, "binary"), (np.arange(8) > 0, "least 2")],
)
def test_two_classes_are_needed(epochs, y, message):
    with pytest.raises(ValueError, match=message):
        Probe().fit(epochs, y)
