import dataclasses
import datetime
import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.covariance import ShrunkCovariance
from sklearn.model_selection import KFold

from mne_stbeamformer._io import codec
from mne_stbeamformer._io.people import Visit
from mne_stbeamformer._io.resume import ResumeFolder
from mne_stbeamformer._mne.sensors import unwrap


def again(value):
    codec.dump(value, file := io.BytesIO())
    return codec.load(io.BytesIO(file.getvalue()))


def test_plain_values_keep_their_types():
    value = {
        (1, "a"): [None, True, 2**70, -0.1, float("inf"), "é\ud800", b"\0", 1j],
        Visit("p", 1): (
            slice(1, None),
            range(3),
            {1, 2},
            np.float32(0.1),
            np.str_("a"),
        ),
        None: [datetime.date(2020, 1, 2), datetime.timedelta(1, 2), ["array", 0]],
    }
    assert repr(again(value)) == repr(value)


def test_any_metadata():
    times = pd.date_range("2020-03-28", periods=3)
    frame = pd.DataFrame(
        {
            "mixed": [1, "a", None],
            "lists": [[1, 2], (3,), {"a": np.arange(2)}],
            "objects": np.array(["a", "b", "c"], object),
            "text": ["=1", None, "<b>"],
            "string": pd.array(["a", None, "c"], "string"),
            "count": pd.array([1, None, 3], "Int64"),
            "flag": pd.array([True, None, False], "boolean"),
            "level": pd.Categorical(["b", None, "a"], ["b", "a", "z"], ordered=True),
            "bins": pd.cut([1, 2, 3], 2),
            "when": times,
            "where": times.tz_localize("Europe/Helsinki"),
            "month": times.to_period("M"),
            3: times - times[0],
        },
        index=pd.MultiIndex.from_arrays([[5, 9, 9], list("abc")], names=["n", None]),
    )
    frame["objects"] = frame["objects"].astype(object)
    frame.insert(0, "text", np.float32(0.1), allow_duplicates=True)
    frame.attrs = {"units": "V"}
    for table in (frame, frame.iloc[:0], frame[[]], frame.reset_index(drop=True)):
        assert_frame_equal(again(table), table, check_index_type=len(table) > 0)
    assert again(frame).attrs == frame.attrs


def test_records_of_mne_objects(noise, tmp_path):
    evoked = noise(0).apply_baseline((None, 0)).average().shift_time(0.003)
    evoked.set_eeg_reference(projection=True).info["bads"] = ["E1"]
    read = again(sensors := unwrap(evoked))
    assert_array_equal(read.data, sensors.data)
    assert_array_equal(read.inst.data, evoked.data)
    assert (read.inst.nave, read.inst.baseline) == (30, evoked.baseline)
    assert read.inst.tmin == pytest.approx(-0.097)
    folder = ResumeFolder(tmp_path)
    assert folder.key(again, None, read) == folder.key(again, None, again(read))


@dataclasses.dataclass
class Foreign:
    x: int = 0


def test_nothing_but_our_records_is_rebuilt():
    with pytest.raises(TypeError, match="Foreign"):
        again(Foreign())
    for module, name in [
        ("pathlib", "Path"),
        ("mne_stbeamformer._io.codec", "Path"),
        ("mne_stbeamformer._io.codec", "load"),
        ("mne_stbeamformer.__main__", "main"),
    ]:
        with pytest.raises(ValueError, match="not a record"):
            codec.decode(["record", module, name, ["dict"]], [])
    text = np.frombuffer(json.dumps(["array", 0]).encode(), np.uint8)
    np.savez(file := io.BytesIO(), text, np.array([Foreign()]))
    with pytest.raises(ValueError, match="allow_pickle"):
        codec.load(io.BytesIO(file.getvalue()))


def test_a_key_follows_the_content_of_arguments(tmp_path):
    def estimator(factor):
        class Mine(ShrunkCovariance):
            def fit(self, X, y=None):
                return super().fit(factor * X)

        return Mine()

    def keys():
        arguments = [
            *(ShrunkCovariance(shrinkage=s) for s in (0.1, 0.2)),
            *(KFold(n) for n in (3, 4)),
            *(
                KFold(shuffle=True, random_state=np.random.RandomState(s))
                for s in (0, 1)
            ),
            *(pd.Series([1, 2], index=index) for index in ([0, 1], [1, 0])),
            *(np.zeros(shape) for shape in ((2, 3), (3, 2), ())),
            *map(estimator, (1, 2)),
        ]
        return [ResumeFolder(tmp_path).key(again, None, a) for a in arguments]

    assert keys() == keys()
    assert len(set(keys())) == 13
