"""The code in the README and the how-to pages runs as it is printed."""

import re
import shlex
import shutil
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from mne_stbeamformer import cli, simulation

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "doc" / "one_call.md"]
PAGES += sorted((ROOT / "doc" / "howto").glob("*.md"))
BLOCK = re.compile(r"^```(python|bash|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
CHANNELS = ["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
N_PEOPLE, N_TRIALS = 6, 40


def struct(rows):
    array = np.empty(len(rows), [(name, "O") for name in rows[0]])
    for index, row in enumerate(rows):
        array[index] = tuple(row.values())
    return array


def save_as_erplab(epochs, path):
    n_times, bins = len(epochs.times), epochs.events[:, 2].tolist()
    zero = epochs.time_as_index(0)[0] + 1.0
    events = [
        dict(type=f"B{b}(1)", latency=n_times * i + zero, epoch=i + 1.0, bini=b, flag=0)
        for i, b in enumerate(bins)
    ]
    eeg = dict(
        data=1e6 * epochs.get_data().transpose(1, 2, 0),
        nbchan=float(len(CHANNELS)),
        pnts=float(n_times),
        trials=float(len(epochs)),
        srate=epochs.info["sfreq"],
        xmin=epochs.tmin,
        xmax=epochs.tmax,
        event=struct(events),
        epoch=struct([dict(eventtype=e["type"], eventlatency=0.0) for e in events]),
        chanlocs=struct([{"labels": name} for name in epochs.ch_names]),
        EVENTLIST={
            "bdf": struct([{"description": d} for d in ("Related", "Unrelated")])
        },
    )
    savemat(path, eeg, appendmat=False)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Write the study that the pages imagine."""
    root, rng = tmp_path_factory.mktemp("manual"), np.random.default_rng(0)
    (root / "erplab").mkdir()
    words = pd.DataFrame({"word": [f"w{i}" for i in range(N_TRIALS)]})
    words["frequency"] = rng.normal(size=N_TRIALS)
    names = [f"sub-{number + 1:02}" for number in range(N_PEOPLE)]
    for name in names:
        own = words.iloc[rng.permutation(N_TRIALS)].reset_index(drop=True)
        is_unrelated = rng.permutation(N_TRIALS) % 2
        sizes = 1 + 2 * is_unrelated - 0.5 * own["frequency"].to_numpy()
        person = simulation.simulate_erp(N_TRIALS, amplitudes=sizes, rng=rng)
        source = person.epochs.pick(CHANNELS)
        epochs = mne.EpochsArray(
            -source.get_data(),
            source.info,
            np.c_[source.events[:, :2], 1 + is_unrelated],
            source.tmin,
            {"related": 1, "unrelated": 2},
            metadata=own[["word"]].assign(run=np.repeat([1, 2], N_TRIALS // 2)),
        )
        folder = root / "study/derivatives/mne-bids-pipeline" / name / "eeg"
        folder.mkdir(parents=True)
        epochs.save(folder / f"{name}_task-words_proc-clean_epo.fif")
        save_as_erplab(epochs, root / "erplab" / f"{name}.set")
    people = {"participant_id": names, "group": ["control", "patient"] * 3}
    pd.DataFrame(people).to_csv(root / "study/participants.tsv", sep="\t", index=False)
    words.to_csv(root / "study/words.csv", index=False)
    return root


@pytest.mark.filterwarnings("ignore:.*The fit is singular")
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.stem != "index"], ids=lambda page: page.stem
)
def test_the_code_of_a_page_runs(page, inputs, recording, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    if "datasets.n400()" in text:
        recording("n400")
    if 'find_recording("picture_matching")' in text:
        recording("picture_matching")
    if "of which you are warned" in text:
        warnings.filterwarnings("ignore", ".*is centred within each subject")
    if "align_template" in text:
        # In some simulated people, 20 other components swamp the one that is aligned.
        warnings.filterwarnings("ignore", ".*moves the template off its own window")
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    blocks, variables = BLOCK.findall(text), {}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(compile(code, str(page), "exec"), variables)
        elif language == "toml":
            Path("plan.toml").write_text(code, encoding="utf-8")
        else:
            program, *arguments = shlex.split(code.replace("\\\n", " "))
            assert program == "mne-stbeamformer"
            assert cli.main([*arguments, "--n-permutations", "19"]) == 0
            assert Path("results/means.csv").is_file()
    if "table" in variables:
        assert not variables["table"].attrs["failures"]
