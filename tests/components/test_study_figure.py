"""Study.plot() against MNE's own averages, and a report for each kind of study."""

import re

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mne_stbeamformer as stb
from mne_stbeamformer.study.findings import Findings
from mne_stbeamformer.study.fitting import Fit
from mne_stbeamformer.study.report import figures, page

NAMES = ["Fz", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
MAP = np.array([0.3, 0.6, 0.9, 0.6, 0.7, 1, 0.7, 0.3])
WHERE = dict(tmin=0.3, tmax=0.5, roi=["Cz", "Pz"])
PAIR = WHERE | dict(contrast=("odd", "usual"))


def make_person(seed, sfreq=50.0, kind="eeg", scalp=MAP, early=0.0):
    """Odd trials hold -5 µV at Pz, and ``early`` µV at Fz before the window."""
    random, n = np.random.default_rng(seed), 45
    times = np.arange(-0.1 * sfreq, 0.7 * sfreq + 1) / sfreq
    codes = random.permutation(n) % 3 + 1
    data = random.normal(size=(n, len(NAMES), len(times)))
    data[codes == 1] -= 5 * np.outer(scalp, np.exp(-(((times - 0.4) / 0.07) ** 2)))
    data[codes == 1, 0] += early * np.exp(-(((times - 0.1) / 0.03) ** 2))
    info = mne.create_info(NAMES, sfreq, kind)
    if kind == "eeg":
        info.set_montage("easycap-M1")
    metadata = {"surprise": 2.0 * (codes == 1), "rt": random.normal(size=n)}
    return mne.EpochsArray(
        (1e-6 if kind == "eeg" else 1e-15) * data,
        info,
        np.c_[100 * np.arange(n), np.zeros(n, int), codes],
        times[0],
        {"odd": 1, "usual": 2, "filler": 3},
        metadata=pd.DataFrame(metadata),
    )


def difference(epochs):
    return mne.combine_evoked([epochs[c].average() for c in ("odd", "usual")], [1, -1])


def panels(study):
    return {ax.get_title("left")[:1]: ax for ax in study.plot(show=False).axes}


def points(ax):
    """Return people's effects on the window amplitude, and on the window mean."""
    return [bars.lines[0].get_ydata().astype(float) for bars in ax.containers]


def text_of(report):
    return re.sub(r'src="data:[^"]*"', "", "".join(report.html))


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(page, "figures", lambda *_: ())


@pytest.fixture(scope="module")
def people():
    return {f"s{seed}": make_person(seed, early=3) for seed in range(6)}


@pytest.fixture(scope="module")
def study(people):
    return stb.fit_study(people, **PAIR)


def test_a_study_without_epochs_shows_mnes_averages(people, study, tmp_path):
    study.save(tmp_path / "a-study.h5")
    axes = panels(stb.read_study(tmp_path / "a-study.h5"))
    labels = [text.get_text() for text in axes["a"].get_legend().get_texts()]
    assert labels == ["odd", "usual", "filler"]
    for name, line in zip(labels, axes["a"].lines, strict=False):
        grand = mne.grand_average([own[name].average() for own in people.values()])
        assert_allclose(line.get_ydata(), 1e6 * grand.get_data(["Cz", "Pz"]).mean(0))
    shaded = axes["a"].patches[0]
    assert_allclose([shaded.get_x(), shaded.get_width()], [0.3, 0.2])

    waves = [difference(own) for own in people.values()]
    sites = np.array([1e6 * own.get_data(["Cz", "Pz"]).mean(0) for own in waves])
    assert_allclose(axes["b"].lines[0].get_ydata(), sites.mean(0))
    band = axes["b"].collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() == pytest.approx(
        stats.ttest_1samp(sites, 0).confidence_interval().low.min()
    )

    trials = study.table.groupby(["condition", "subject"])
    for found, name in zip(
        points(axes["e"]), ["window_amplitude", "window_mean"], strict=True
    ):
        means = 1e6 * trials[name].mean()
        assert_allclose(found, means["odd"] - means["usual"])


def test_what_the_template_leaves_is_the_planted_early_effect(study):
    axes = panels(study)
    others, sites = (own.get_segments() for own in axes["d"].collections)
    assert (len(others), len(sites)) == (6, 2)
    times, at_fz = others[0].T
    assert at_fz[np.abs(times - 0.1).argmin()] == pytest.approx(3, abs=0.5)
    assert max(np.abs(own[:, 1]).max() for own in sites) < 0.6
    template = axes["b"].lines[1].get_ydata()
    assert np.nanmin(template) == pytest.approx(-5 * 0.95, abs=0.4)
    assert np.isfinite(template).sum() == 11
    for head in axes["c"].child_axes[:3]:
        (marked,) = (own for own in head.lines if own.get_marker() == "o")
        assert_allclose(marked.get_xdata(), [0, 0], atol=1e-6)


def test_visits_other_rates_and_missing_channels_count_each_person_once():
    group = {
        "a": {"pre": make_person(0), "post": make_person(1, scalp=3 * MAP)},
        "b": {"pre": make_person(2, sfreq=100.0).drop_channels("Cz")},
        "c": {"pre": make_person(3).crop(0, 0.6).drop_channels("Oz")},
    }
    group["a"] = {k: own.drop_channels("Fz") for k, own in group["a"].items()}
    group["d"] = {"pre": make_person(4).drop_channels("C3")}
    with pytest.warns(RuntimeWarning, match="roi names 'Cz'"):
        study = stb.fit_study(group, **PAIR)
    times, effect = panels(study)["b"].lines[0].get_data()
    assert_allclose(times[[0, -1]], [0, 0.6], atol=1e-9)
    assert effect.min() == pytest.approx(-5 * (2 * 0.95 + 1 + 2 * 0.95) / 4, abs=0.4)
    findings = Findings.of(study._fit, 0, None, 0)
    assert "Filter" in [own[0] for own in figures._of_one_person(findings, "component")]


def planted():
    like = make_person(0).average()
    like.data = -1e-6 * np.outer(MAP, np.exp(-(((like.times - 0.4) / 0.07) ** 2)))
    return like


@pytest.mark.parametrize(
    ("make", "options", "effect", "unit"),
    [
        (lambda s: make_person(s).pick("Pz"), PAIR | dict(roi="Pz"), -2.8, "µV"),
        (lambda s: make_person(s).set_montage(None), PAIR, -2.7, "µV"),
        (lambda s: make_person(s, kind="mag"), PAIR, -2.7, "fT"),
        (make_person, PAIR | dict(roi=None, adapt=False), -2.4, "µV"),
        (make_person, WHERE | dict(contrast="surprise"), -1.35, "µV per unit"),
        (
            make_person,
            WHERE | dict(contrast=dict(odd=2, usual=-1, filler=-1)),
            -5.4,
            "µV",
        ),
        (make_person, WHERE | dict(template=planted), -0.9, "µV"),
    ],
    ids=[
        "one-channel",
        "no-positions",
        "meg",
        "no-roi",
        "predictor",
        "weights",
        "no-contrast",
    ],
)
def test_each_kind_of_study_shows_its_true_size(make, options, effect, unit):
    if "template" in options:
        options = options | {"template": options["template"]()}
    axes = panels(stb.fit_study([make(seed) for seed in range(2)], **options))
    assert axes["e"].get_ylabel() == unit
    assert_allclose(np.mean(points(axes["e"]), axis=1), effect, rtol=0.25)
    times, wave = axes["b"].lines[0].get_data()
    assert wave[(times > 0.29) & (times < 0.51)].mean() == pytest.approx(
        effect, rel=0.2
    )


def test_the_report_leads_with_the_effect_and_runs_one_test(
    people, study, no_figures, monkeypatch
):
    levels, tests = [], Fit.tests
    monkeypatch.setattr(
        Fit, "tests", lambda *given: levels.append(given[1]) or tests(*given)
    )
    text = text_of(study.report(rng=0))
    assert levels == ["people"]
    means = [
        1e6 * difference(own).crop(0.3, 0.5).get_data(["Cz", "Pz"]).mean()
        for own in people.values()
    ]
    low, high = stats.ttest_1samp(means, 0).confidence_interval()
    lead = (
        f"{np.mean(means):.3g} µV (95% interval {low:.3g} to {high:.3g}, over people)"
    )
    assert text.index(lead) < text.index("templates")
    assert lead in text_of(study.report(0)) and f"<td>{means[0]:.2f}</td>" in text
    stb.viz.make_report(people, **PAIR, span="window", n_permutations=3)
    assert levels == ["people", "people", "trials"]


def test_a_study_that_was_read_reports_its_doubts(no_figures, tmp_path):
    epochs = make_person(0, scalp=np.eye(8)[0] * 2)
    with pytest.warns(RuntimeWarning, match="not in the window mean"):
        stb.fit_study(epochs, **PAIR).save(tmp_path / "a-study.h5")
    with pytest.warns(RuntimeWarning, match="not in the window mean"):
        text = text_of(stb.read_study(tmp_path / "a-study.h5", epochs).report(0))
    assert re.search(r"alert-warning[^>]*>The effect is not in the window mean", text)


def test_the_reports_filter_is_the_studys(people, study):
    drawn = figures._of_one_person(Findings.of(study._fit, 0, None, 0), "component")
    (ax,) = (ax for ax in next(drawn)[1].axes if "Weights" in ax.get_ylabel())
    shown = [own[:, 1] for own in ax.collections[1].get_segments()]
    weights = stb.make_st_lcmv(people["s0"], study).weights
    assert_allclose(shown, 1e-6 * weights.get_data(["Cz", "Pz"]))


def test_the_methods_say_what_was_run_and_nothing_else(people, study, no_figures):
    options = dict(span="epoch", covariates="rt", nulls="eyes")
    alone = stb.fit_study(people["s0"][["odd", "usual"]], **PAIR, **options)
    ours, other = (text_of(own.report(0)) for own in (study, alone))
    table = study.table
    scale = np.polyfit(table["amplitude"], 1e6 * table["window_amplitude"], 1)[0]
    stated = float(re.search(r"\((\S+) µV per template", ours)[1])
    assert stated == pytest.approx(scale, rel=0.02)
    for words in (
        "only the samples from 0.300 to 0.500",
        "borrowed",
        "90 epochs outside",
    ):
        assert words in ours and words not in other
    for words in ("whole epoch, from -0.100 to 0.700", "for rt by linear", "eye move"):
        assert words in other and words not in ours
