from itertools import product
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import LedoitWolf

import mne_stbeamformer as stb

FORMATS = Path(__file__).parents[1] / "formats"


def read(inst, filters, **settings):
    result = stb.apply_st_lcmv(inst, filters, **settings)
    return (
        result.data if isinstance(result, mne.Evoked) else result.get_data()
    ).ravel()


@pytest.mark.parametrize("center", ["mean", "condition"])
@pytest.mark.parametrize("picks", [None, ["Cz", "Pz"]], ids=["wide", "tall"])
def test_it_equals_fitting_again_without_each_trial(person, center, picks):
    settings = dict(cov="oas", center=center, picks=picks, tmin=0.1, tmax=0.7)
    filters = stb.make_st_lcmv(person.epochs, person.template, **settings)
    found = read(person.epochs, filters, held_out=True)
    for trial in range(0, 120, 17):
        others = person.epochs[np.arange(120) != trial]
        refitted = stb.make_st_lcmv(others, person.template, **settings)
        # Only the amount of shrinkage is not chosen anew.
        assert read(person.epochs[trial], refitted) == pytest.approx(
            found[trial], abs=0.03
        )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"center": "condition"},
        {"cov": "structured"},
        {"method": "chained"},
        {"cov": LedoitWolf(), "picks": ["Cz", "Pz", "Fz"]},
    ],
    ids=str,
)
def test_a_component_added_to_real_eeg_keeps_its_size(n400, settings):
    epochs, slopes = n400[:60].crop(0.1, 0.8), []
    template, random = stb.draw_template(epochs, "N400"), np.random.default_rng(0)
    draws = [random.permutation(np.tile([-3.0, 3], 30)) for _ in range(12)]
    for sizes, sign in product(draws, (1, -1)):
        changed = epochs.copy()
        changed.get_data(copy=False)[:] += sign * sizes[:, None, None] * template.data
        filters = stb.make_st_lcmv(changed, template, **settings)
        slopes.append(
            sign * np.polyfit(sizes, read(changed, filters, held_out=True), 1)[0]
        )
    assert np.mean(slopes) == pytest.approx(1, abs=0.07)


def test_the_warning_gives_the_measured_factor(person):
    filters = stb.make_st_lcmv(person.epochs, person.template, cov="oas")
    held_out, plain = (read(person.epochs, filters, held_out=h) for h in (True, False))
    factor = np.polyfit(held_out, plain, 1)[0]
    with pytest.warns(RuntimeWarning, match=f"to {factor:.2f} of their size"):
        assert_allclose(read(person.epochs, filters), plain)
    present = person.epochs["present"].average()
    with pytest.warns(RuntimeWarning, match="shrinks"):
        read(present, filters)
    mean = held_out[person.amplitudes == 1].mean()
    assert read(present, filters, held_out=True) == pytest.approx(mean)


def test_fitted_trials_are_known_among_new_ones_and_through_files(person, tmp_path):
    filters = stb.make_st_lcmv(person.epochs[:80], person.template)
    expected = np.r_[
        read(person.epochs[:80], filters, held_out=True),
        read(person.epochs[80:], filters),
    ]
    order = np.random.default_rng(0).permutation(120)
    filters.save(tmp_path / "a-stlcmv.h5")
    person.epochs.save(tmp_path / "a-epo.fif")
    epochs = mne.read_epochs(tmp_path / "a-epo.fif")[order]
    found = read(epochs, stb.read_st_lcmv(tmp_path / "a-stlcmv.h5"), held_out=True)
    assert_allclose(found, expected[order], atol=1e-5)


def test_what_cannot_be_held_out_is_refused(person):
    filters = stb.make_st_lcmv(person.epochs, person.template)
    raw = mne.io.RawArray(np.hstack(person.epochs.get_data()), person.epochs.info)
    with pytest.raises(ValueError, match="cannot find them in a Raw"):
        stb.apply_st_lcmv(raw, filters, output="sliding", held_out=True)
    for part in person.epochs["present"], person.epochs.average():
        with pytest.raises(ValueError, match="give all 120 epochs"):
            stb.apply_st_lcmv(part, filters, output="sliding", held_out=True)
    with pytest.raises(ValueError, match="version 0.1"):
        read(person.epochs, stb.read_st_lcmv(FORMATS / "stlcmv-v1.h5"), held_out=True)


def test_format_version_2_opens_whole():
    filters = stb.read_st_lcmv(FORMATS / "stlcmv-v2.h5")
    person = stb.simulation.simulate_erp(40, rng=0)
    epochs = person.epochs.apply_baseline((0, 0.1))
    assert filters.baseline == pytest.approx((0, 0.1))
    assert filters.settings["tolerance"] == "auto"
    with pytest.warns(RuntimeWarning, match="shrinks"):
        plain = read(epochs, filters)
    assert read(epochs, filters, held_out=True).std() > 1.1 * plain.std()
