import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mne_stbeamformer as stb


@pytest.fixture
def people():
    return [p.epochs for p in stb.simulation.simulate_erp_study(3, 80, rng=2)]


@pytest.fixture
def files(people, tmp_path):
    paths = [tmp_path / f"sub-{index}-epo.fif" for index in range(3)]
    for epochs, path in zip(people, paths, strict=True):
        epochs.save(path, fmt="double")
    return paths


def test_the_template_comes_from_the_others(people, vertex):
    table = stb.compute_amplitudes(
        dict(zip("abc", people, strict=True)), **vertex, adapt=False
    )
    others = stb.make_template([people[0], people[2]], **vertex)
    expected = stb.compute_amplitudes(people[1], others, **vertex, adapt=False)
    assert_allclose(
        table.query("subject == 'b'")["amplitude"], expected["amplitude"], atol=1e-8
    )


def test_files_equal_epochs(people, files, vertex):
    table = stb.compute_amplitudes(files, **vertex)
    assert list(table["subject"].unique()) == ["sub-0", "sub-1", "sub-2"]
    assert_allclose(
        table["amplitude"], stb.compute_amplitudes(people, **vertex)["amplitude"]
    )
    with pytest.warns(RuntimeWarning, match="same data are given twice"):
        stb.compute_amplitudes([*files, files[0]], **vertex)


def test_people_with_other_channels_and_rates(people, vertex):
    people[0].drop_channels(["Fp1", "C3"]).rename_channels(str.upper)
    people[1].resample(100).info["bads"] = ["Pz"]
    people[2].crop(0.1, 0.9)
    table = stb.compute_amplitudes(people, **vertex)
    for _, rows in table.groupby("subject"):
        assert rows["amplitude"].corr(rows["true_amplitude"]) > 0.65


def test_a_failure_names_the_person_and_loses_no_other(files, vertex):
    expected = stb.compute_amplitudes(files[1:], **vertex)
    files[0].write_bytes(files[0].read_bytes()[:50_000])
    with pytest.warns(RuntimeWarning, match="'sub-0' is left out.*truncated"):
        table = stb.compute_amplitudes(files, **vertex)
    assert list(table.attrs["failures"]) == ["sub-0"]
    assert_frame_equal(table, expected)
    with pytest.raises(ValueError, match="(?s)sub-1: .*'nope'.*sub-2: "):
        stb.compute_amplitudes(files, contrast=("present", "nope"))


def test_a_column_that_one_person_has_twice_loses_nobody():
    people = [own.epochs for own in stb.simulation.simulate_erp_study(2, 20, rng=0)]
    people[0].metadata = pd.DataFrame([[1, 2]] * 20, columns=["note", "note"])
    window = dict(tmin=0.3, tmax=0.5, roi="Cz")
    template = stb.draw_template(people[0], **window, sign=1)
    table = stb.fit_study(people, template, **window).table
    assert len(table) == 40 and table.loc[0, ["note", "note_"]].tolist() == [1, 2]
