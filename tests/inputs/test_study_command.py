import html
import json
import re
import shutil
import tomllib
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer.cli import main, outputs
from mne_stbeamformer.cli.config import config_text, read_arguments
from mne_stbeamformer.study.averages import area_latency
from mne_stbeamformer.study.report import page
from mne_stbeamformer.study.tables.means import Names

# The command prints its warnings; the functions' one about our artefact is expected.
pytestmark = pytest.mark.filterwarnings(
    "default::RuntimeWarning", "ignore:1 trials are outliers", "ignore:The fit is sing"
)

SITES = ["Fz", "Cz", "CPz", "Pz", "P3", "P4", "PO7", "PO8", "C3", "C4"]
TIMES = np.arange(-5, 36) / 50
FORMULA = "absolute_amplitude ~ condition * group + (1 + condition | subject)"
PAIR = ["--contrast", "odd", "usual"]


def make_person(seed, n=48):
    """Odd trials hold an N400 of -6 µV, and each trial an N2pc of -4 µV."""
    random = np.random.default_rng(seed)
    is_odd, is_left = random.permutation(n) % 2 == 0, random.permutation(n) % 2 == 0
    data = random.normal(size=(n, len(SITES), len(TIMES)))
    scalp = np.array([0.3, 0.8, 1, 0.9, 0.6, 0.6, 0.3, 0.3, 0.6, 0.6])
    data[is_odd] -= 6 * np.outer(scalp, np.exp(-(((TIMES - 0.4) / 0.08) ** 2)))
    data[np.arange(n), 6 + is_left] -= 4 * np.exp(-(((TIMES - 0.24) / 0.04) ** 2))
    events = np.c_[100 * np.arange(n), np.zeros(n, int), 2 - is_odd]
    metadata = {"trial": np.arange(n), "field": np.where(is_left, "L", "R")}
    return mne.EpochsArray(
        1e-6 * data,
        mne.create_info(SITES, 50.0, "eeg"),
        events,
        TIMES[0],
        {"odd": 1, "usual": 2},
        metadata=pd.DataFrame(metadata),
    )


def save(epochs, subject, session=None, task="words"):
    parts = [f"sub-{subject:02}", *([f"ses-{session}"] if session else [])]
    folder = Path("data", *parts, "eeg")
    folder.mkdir(parents=True, exist_ok=True)
    name = "_".join([*parts, f"task-{task}", "proc-clean_epo.fif"])
    epochs.save(folder / name, fmt="double", overwrite=True)


@pytest.fixture(autouse=True)
def people(tmp_path, monkeypatch):
    """Lay out a study in the working folder. Figures have tests of their own."""
    (tmp_path / "lab").mkdir()
    monkeypatch.chdir(tmp_path / "lab")
    monkeypatch.setattr(page, "figures", lambda *_: ())
    people = {f"sub-{i:02}": make_person(i) for i in range(1, 5)}
    people["sub-02"].get_data(copy=False)[5] *= 100
    for number, epochs in enumerate(people.values(), 1):
        save(epochs, number)
    Path("people.csv").write_text("ID;group\n1;old\n2;young\n3;old\n4;young\n")
    return people


def run(*words, code=0):
    defaults = ["--n-permutations", "0", "--out", "out"]
    assert main(["amplitudes", "data", *defaults, *words]) == code


def read(name, folder="out"):
    return pd.read_csv(Path(folder, f"{name}.csv"))


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_from_a_folder_to_a_model_and_again(people, tmp_path, monkeypatch, capsys):
    save(make_person(9), 1, task="rest")
    study = [*PAIR, "--component", "n400", "--participants", "people.csv"]
    study += ["--formula", FORMULA, "--n-permutations", "9", "--seed", "3"]
    run(*study, code=1)
    assert "'rest'" in capsys.readouterr().err
    run(*study, "--task", "words", "--latencies")
    expected = stb.compute_amplitudes(
        people,
        contrast=("odd", "usual"),
        tmin=0.3,
        tmax=0.5,
        roi=["CPz"],
        participants="people.csv",
    )
    table = read("amplitudes")
    pd.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False)
    assert table["latency"].isna().equals(table["outlier"])
    odd = table["condition"] == "odd"
    assert table["latency"][odd].mean() == pytest.approx(0.4, abs=0.02)

    model = stb.stats.fit_mixed_model(expected[~expected["outlier"]], FORMULA)
    terms = read("models").query("kind == 'fixed'")
    assert_allclose(terms["estimate"], model.coefficients["estimate"], atol=1e-6)
    assert set(terms["n_outliers"]) == {1} and set(terms["n_trials"]) == {191}
    report = Path("out/report.html").read_text(encoding="utf-8")
    for text in (report, capsys.readouterr().out):
        assert (
            "not a valid test of that main effect" in text and "as outliers: 1." in text
        )
        assert "condition[usual]:group[young]" in text
    for name in ("amplitudes", "means", "models", "tests"):
        described = json.loads(Path(f"out/{name}.json").read_bytes())
        assert list(described) == list(read(name))

    first = contents("out")
    shutil.move("out", tmp_path / "moved")
    monkeypatch.chdir(tmp_path)
    assert (
        main(["amplitudes", "--config", "moved/settings.toml", "--out", "again"]) == 0
    )
    again = contents("again")
    assert again.keys() == first.keys()
    same = [name for name in first if name.endswith((".csv", ".json", ".toml"))]
    assert [name for name in same if first[name] != again[name]] == []
    assert "may differ" not in capsys.readouterr().err


def test_the_means_are_those_of_mnes_averages(people):
    run(*PAIR, "--component", "N400", "--participants", "people.csv")
    means, table = read("means").set_index("subject"), read("amplitudes")
    assert list(means["group"]) == ["old", "young"] * 2
    row, epochs = means.loc["sub-02"], people["sub-02"].copy().drop(5)
    own = table.query("subject == 'sub-02' and not outlier").groupby("condition")
    waves = {name: epochs[name].average("CPz") for name in ("odd", "usual")}
    for name, values in own["absolute_amplitude"]:
        assert row[f"absolute_amplitude_{name}"] == pytest.approx(values.mean())
        assert row[f"n_{name}"] == len(epochs[name])
    waves["effect"] = mne.combine_evoked(list(waves.values()), [1, -1])
    for name, wave in waves.items():
        size = 1e6 * wave.copy().crop(0.3, 0.5).data.mean()
        assert row[f"mean_amplitude_uV_{name}"] == pytest.approx(size)
    assert_allclose(means["area_latency_ms_effect"], 410, atol=11)
    if hasattr(mne.stats.erp, "compute_frac_area_latency"):
        for name, wave in waves.items():
            found = mne.stats.erp.compute_frac_area_latency(
                wave, 0.5, 0.3, 0.5, mode="neg"
            )
            latency = 1e3 * found["fractional_area_latency"][0]
            assert row[f"area_latency_ms_{name}"] == pytest.approx(latency)


def test_a_wave_without_area_has_no_latency():
    waves = np.array([[0, -1, -1, 0.0], [0, 1, 1, 0]])
    assert_allclose(area_latency(waves, np.arange(4.0), -1), [2, np.nan])


def test_several_components_equal_a_run_of_each(people):
    people["sub-01"].metadata.loc[0, "field"] = "none"
    save(people["sub-01"], 1)
    sides = ["field == 'L'", "field == 'R'"]
    formulas = ["absolute_amplitude ~ 1 + (1 | subject)"]
    formulas += ["amplitude_N400 ~ amplitude_N2pc + (1 | subject)"]
    run("--component", "N2pc", "N400", "--sides", *sides, "--formula", *formulas)
    table, means, models = read("amplitudes"), read("means"), read("models")
    assert len(table) == 192 and table["amplitude_N2pc"].isna().sum() == 1
    lateral = {k: stb.lateralize(v, *sides, difference=True) for k, v in people.items()}
    for name, group in (("N400", people), ("N2pc", lateral)):
        alone = stb.compute_amplitudes(group, stb.draw_template(group["sub-01"], name))
        assert_allclose(table[f"amplitude_{name}"].dropna(), alone["amplitude"])
    assert_allclose(means["N2pc_mean_amplitude_uV_usual"], -2.8, atol=0.6)
    assert (means["N2pc_absolute_amplitude_usual"] > 1).all()
    fitted = models.drop_duplicates(["component", "formula"])
    assert list(fitted["component"]) == ["N2pc", "N400", "N2pc, N400"]
    assert list(fitted["n_trials"]) == [190, 191, 190] and fitted["caveat"].isna().all()


def test_a_site_that_someone_lacks_loses_nobody(people, capsys):
    people["sub-03"].info["bads"] = ["CPz"]
    save(people["sub-03"], 3)
    run(*PAIR, "--component", "N400", "--draw", "--n-permutations", "9")
    assert "CPz is missing or bad in the data of 'sub-03'" in capsys.readouterr().err
    own = read("amplitudes").query("subject == 'sub-03'")["window_mean"]
    expected = people["sub-03"].copy().crop(0.3, 0.5).get_data(["Cz", "Pz"])
    assert_allclose(own, expected.mean(axis=(1, 2)))
    assert set(read("tests")["alternative"]) == {"two-sided"}
    assert mne.read_evokeds("out/templates/N400-ave.fif")[0].ch_names == SITES


@pytest.mark.parametrize(
    ("words", "contrast"),
    [
        ("--weights odd=1/2 usual=-0.5", {"odd": 0.5, "usual": -0.5}),
        ("--predictor surprise", "surprise"),
    ],
)
def test_weights_a_predictor_and_behaviour(people, words, contrast):
    rows = [
        {"subject": name, "number": trial, "surprise": 7 - 3 * code + trial % 2}
        for name, epochs in people.items()
        for trial, code in enumerate(epochs.events[:, 2])
    ]
    pd.DataFrame(rows[::-1]).to_csv("trials.csv", index=False)
    words += " --behavior trials.csv --behavior-on trial=number --adapt no"
    run(*words.split(), "--component", "N400", "--tolerance", "0.02")
    expected = stb.compute_amplitudes(
        people,
        contrast=contrast,
        tmin=0.3,
        tmax=0.5,
        roi=["CPz"],
        adapt=False,
        tolerance=0.02,
        behavior="trials.csv",
        behavior_on={"trial": "number"},
    )
    assert_allclose(read("amplitudes")["amplitude"], expected["amplitude"])
    own = expected.query("subject == 'sub-01'")
    slope = np.polyfit(own["contrast_weight"], 1e6 * own["window_mean"], 1)[0]
    effect = slope if contrast == "surprise" else slope / 2
    assert read("means")["mean_amplitude_uV_effect"][0] == pytest.approx(effect)


@pytest.mark.parametrize(
    ("words", "column", "latency"),
    [
        ("--component N2pc --sides field=='L' field=='R'", "latency", 0.24),
        ("--component N400 --contrast odd usual", "latency", 0.4),
        ("--component N400 --contrast odd usual --draw --adapt yes", "latency", 0.4),
        ("--template two-ave.fif", "latency_late", 0.4),
    ],
)
def test_one_person_with_latencies(people, words, column, latency):
    both = [stb.draw_template(people["sub-01"], name) for name in ("N170", "N400")]
    both[1].comment = "late"
    mne.write_evokeds("two-ave.fif", both)
    options = ["--latencies", "--participants", "people.csv", "--n-permutations", "9"]
    assert main(["amplitudes", "data/sub-04/*/*", *words.split(), *options]) == 0
    table, means = read("amplitudes", "results"), read("means", "results")
    odd = table["condition"] == "odd"
    assert table[column][odd].mean() == pytest.approx(latency, abs=0.02)
    assert list(means["group"]) == ["young"] and "subject" not in table


def test_a_cap_without_the_site_gets_those_around_it():
    stb.simulation.simulate_erp(30, rng=0).epochs.save("one-epo.fif")
    assert main(["amplitudes", "one-epo.fif", "--component", "N400"]) == 0
    entries = json.loads(Path("results/means.json").read_bytes())
    text = entries["mean_amplitude_uV_present"]["Description"]
    sites = re.search(r"Sites: (.*?)\.", text)[1].split(", ")
    assert sorted(sites) == ["CP1", "CP2", "Cz", "Pz"]


def test_a_bad_peak_channel_empties_only_the_conventional_measures(people):
    stb.draw_template(people["sub-01"], "N400").save("t-ave.fif")
    people["sub-03"].info["bads"] = ["CPz"]
    save(people["sub-03"], 3)
    run("--template", "t-ave.fif")
    means = read("means")
    assert list(means["mean_amplitude_uV_odd"].isna()) == [False, False, True, False]
    assert means["absolute_amplitude_odd"].notna().all()


def test_visits_share_a_row_of_means():
    shutil.rmtree("data")
    for seed, (subject, visit) in enumerate([(1, "a"), (1, "b"), (2, "a"), (3, "b")]):
        save(make_person(seed), subject, visit)
    run(*PAIR, "--component", "N400", "--participants", "people.csv")
    means, table = read("means"), read("amplitudes").query("condition == 'odd'")
    expected = table.pivot_table("absolute_amplitude", "subject", "session")
    assert_allclose(means.filter(regex="^absolute.*_odd"), expected)
    assert list(means["group"]) == ["old", "young", "old"]


def test_a_saved_template_knows_the_trials_that_it_came_from(capsys):
    run(*PAIR, "--component", "N400")
    each = mne.read_evokeds("out/templates/N400_people-ave.fif")
    assert [own.comment for own in each] == ["sub-01", "sub-02", "sub-03", "sub-04"]
    template = ["--template", "out/templates/N400-ave.fif", "--overwrite"]
    before = contents("out")
    run(*PAIR, *template, "--component", "N400", code=1)
    assert "is an input" in capsys.readouterr().err
    assert before.items() <= contents("out").items()
    run(*PAIR, *template, "--n-permutations", "9")
    assert "No test was run" in capsys.readouterr().out
    assert Path(template[1]).exists()


def test_users_text_stays_text(people):
    code, name = "<script>alert(1)</script>", '=Michał"\\'
    for number, epochs in enumerate(people.values(), 1):
        epochs.event_id = {code: 1, "=1+1": 2}
        epochs.save(Path("data", f"{'=ł@+'[number - 1]}x-epo.fif"))
    subjects = [f"{letter}x" for letter in "=ł@+"]
    table = pd.DataFrame({"subject": subjects, name: ["@a", code] * 2})
    table.to_csv("people.csv", index=False)
    formula = (
        "amplitude ~ condition * `" + name.replace("\\", "\\\\") + "` + (1|subject)"
    )
    words = ["data/*-epo.fif", "--contrast", "=1+1", code, "--component", "N400"]
    words += ["--participants", "people.csv", "--n-permutations", "9"]
    assert main(["amplitudes", *words, "--formula", formula, "--out", "out"]) == 0
    assert code not in Path("out/report.html").read_text(encoding="utf-8")
    for path in Path("out").glob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str).stack().dropna()
        assert not cells.str.match(r"[=@+]").any(), path
    assert all(re.fullmatch(r"[^\W\d_]\w*", column) for column in read("means"))
    settings = tomllib.loads(Path("out/settings.toml").read_text(encoding="utf-8"))
    assert (settings["contrast"], settings["formula"]) == (["=1+1", code], [formula])
    each = mne.read_evokeds("out/templates/N400_people-ave.fif")
    # MNE writes letters beyond Latin-1 as character references.
    assert {html.unescape(own.comment) for own in each} == set(subjects)


def test_names_that_spss_takes():
    names = Names()
    given = ["rt > 1", "rt <= 1", "RT>1", "and", "2 âge", "", "я" * 50, "я" * 51]
    legal = [names.legal(text) for text in given]
    assert legal[:6] == ["rt_gt_1", "rt_le_1", "RT_gt_1_2", "and_2", "v2_age", "v"]
    assert len(set(legal)) == len(given) and len(legal[-1].encode()) <= 64


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--component N500", "'N400'"),
        ("--component N400 P3 --roi Cz", "several components"),
        ("--component N400 ERN", "around the response"),
        ("--component N2pc", "--sides"),
        ("--component N400 --formula amplitude~", "Cannot read the formula"),
        ("--component N400 --behavior people.csv", "--behavior-on"),
        ("--component N400 --participants nobody.csv", "nobody.csv"),
        ("--component N170 --picks Fz Cz", "within 6 cm of PO8"),
        ("--weights odd usual", "--weights"),
        ("--draw --tmin 0.3", "--draw needs"),
    ],
)
def test_options_that_cannot_work_write_nothing(capsys, words, message):
    run(*words.split(), code=1)
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize("step", ["writing", "moving", "model"])
def test_a_failure_leaves_the_earlier_results_whole(monkeypatch, step):
    run("--component", "N400", "--formula", "amplitude ~ condition + (1 | subject)")
    before, replace = contents("out"), Path.replace

    def refuse(source, target):
        if Path(source).name == "report.html":
            raise PermissionError(13, "It is open elsewhere")
        return replace(source, target)

    words = ["--component", "P3", "--overwrite"]
    with monkeypatch.context() as patch:
        if step == "writing":
            patch.setattr(
                outputs.mne, "write_evokeds", lambda *_: Path("no/such").touch()
            )
        elif step == "moving":
            patch.setattr(Path, "replace", refuse)
        run(
            *words,
            *["--formula", "amplitude ~ typo + (1|subject)"] * (step == "model"),
            code=1,
        )
    after = {k: v for k, v in contents("out").items() if not k.startswith(".resume")}
    assert after == before
    run(*words)
    assert {"models.csv", "templates/N400-ave.fif"} <= before.keys() - contents("out")


def test_another_data_sets_description_is_kept():
    Path("dataset_description.json").write_text('{"Name": "raw"}')
    run("--component", "N400", "--out", ".", "--overwrite")
    assert Path("dataset_description.json").read_text() == '{"Name": "raw"}'


def test_a_repeated_run_says_what_has_changed(capsys):
    run("--component", "N400")
    save(make_person(7), 3)
    settings = Path("out/settings.toml")
    settings.write_text(settings.read_text().replace(np.__version__, "0.1"))
    assert main(["amplitudes", "--config", str(settings), "--out", "again"]) == 0
    said = capsys.readouterr().err
    assert "numpy 0.1" in said and "'sub-03_task-words_proc-clean_epo.fif' chan" in said


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_are_read_as_written_and_typed_ones_win(encoding):
    words = ["amplitudes", "C:\\é 1", "--contrast", 'a"\x7f', "b\n", "--tmin", "1e-5"]
    written = read_arguments([*words, "--formula", "old", "--latencies", "--cv", "3"])
    text = config_text(written, {})
    Path("my.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert (
        config_text(read_arguments(["amplitudes", "--config", "my.toml"]), {}) == text
    )
    typed = [
        "--config",
        "my.toml",
        "--cv",
        "5",
        "--formula",
        "new",
        "--no-latencies",
        "--predictor",
        "x",
    ]
    found = read_arguments(["amplitudes", *typed])
    assert (found.cv, found.formula, found.latencies) == (5, ["new"], False)
    assert (found.contrast, found.predictor, found.tmin) == (None, "x", 1e-5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("tmin = 0,3", "line 2"),
        ("tmin = '0.3'", "must be a number"),
        ("formulas = 'x'", "Did you mean 'formula'"),
        ("contrast = ['a']", "needs 2 values"),
        ("cv = true", "whole number"),
        ("cov = 'best'", "one of"),
        ("folder = 'gone'", "Set folder"),
        ("[checksums]\nseed = 1", "Move seed up"),
    ],
)
def test_faulty_settings_are_refused(line, message):
    Path("my.toml").write_text(f"files = 'data'\n{line}\n")
    with pytest.raises(ValueError, match=f"my.toml.*{message}"):
        read_arguments(["amplitudes", "--config", "my.toml"])
