"""A settings.toml that version 0.2 wrote still runs, and asks for the same analysis."""

import tomllib
from pathlib import Path

import mne
import pandas as pd
import pytest

import mne_stbeamformer as stb
from mne_stbeamformer.cli import main

FORMATS = Path(__file__).parents[1] / "formats"
PAIR = {"contrast": ("present", "absent"), "tmin": 0.3, "tmax": 0.5, "roi": ["Cz"]}
MEANINGS = {
    "learned": PAIR,
    "given": PAIR | {"cov": "oas", "adapt": False, "center": "condition", "cv": 3},
}


def lay_out_study(folder):
    folder.mkdir()
    for number, person in enumerate(stb.simulation.simulate_erp_study(3, 40, rng=0)):
        person.epochs.pick(["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4"]).crop(0.1, 0.7)
        person.epochs.save(folder / f"sub-{number}_epo.fif")
    person.template.save(folder / "component-ave.fif")
    (folder / "people.csv").write_text("subject,age\n0,21\n1,34\n2,58\n")


# The command prints its warnings: here, that the files and versions are not the same.
@pytest.mark.filterwarnings("default::RuntimeWarning")
@pytest.mark.parametrize("name", MEANINGS)
def test_released_settings_mean_the_same(name, tmp_path, monkeypatch):
    # The settings name their files from the home folder.
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    lay_out_study(study := tmp_path / "study")
    settings, out = FORMATS / f"settings-0.2-{name}.toml", tmp_path / "out"
    assert main(["amplitudes", "--config", str(settings), "--out", str(out)]) == 0

    (template,) = mne.read_evokeds(study / "component-ave.fif")
    expected = stb.compute_amplitudes(
        study / "sub-*_epo.fif",
        template if name == "given" else None,
        participants=study / "people.csv",
        **MEANINGS[name],
    )
    table = pd.read_csv(out / "amplitudes.csv")
    pd.testing.assert_frame_equal(
        table[expected.columns], expected, check_dtype=False, atol=1e-15
    )
    old, new = (tomllib.loads(p.read_text()) for p in (settings, out / "settings.toml"))
    del old["versions"], old["checksums"]
    assert {key: new.get(key) for key in old} == old
