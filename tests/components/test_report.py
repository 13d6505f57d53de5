import os
import re
import shutil
import subprocess

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb

HOSTILE = "<script>document.body.id='ran'</script>$x^$"


def saved(report, tmp_path):
    report.save(tmp_path / "report.html", open_browser=False)
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_study_in_a_browser(tmp_path, unavailable):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("Chromium is not installed.")
    people = stb.simulation.simulate_erp_study(4, 80, rng=0)
    epochs = {
        name: p.epochs
        for name, p in zip([HOSTILE, "b", "late", "broken"], people, strict=True)
    }
    for one in epochs.values():
        one.event_id = {HOSTILE: 2, "=1+1": 1}
    epochs["late"].shift_time(0.1)
    epochs["broken"].get_data(copy=False)[0, 0, 0] = np.nan
    with pytest.warns(RuntimeWarning, match="'broken' is left out"):
        report = stb.viz.make_report(
            epochs,
            contrast=(HOSTILE, "=1+1"),
            tmin=0.3,
            tmax=0.5,
            n_permutations=19,
            rng=0,
        )
    saved(report, tmp_path)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
    flags += "--disable-background-networking --disable-component-update --dump-dom"
    command = [chromium, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    url = (tmp_path / "report.html").as_uri()
    page = subprocess.run(
        [*command, url], capture_output=True, text=True, timeout=120
    ).stdout
    assert not re.search(r"<body[^>]*id=\"ran\"", page)
    assert "<td>&lt;script&gt;document.body.id='ran'&lt;/script&gt;$x^$</td>" in page
    assert "For subject &lt;script&gt;" in page
    assert re.search(r"template fits better at \+(9|10|11)\d ms", page)
    assert "left out: Channel 'Fp1' holds NaN" in page
    for words in ("p = 0.05", "split-half reliability", "van Vliet", stb.__version__):
        assert words in page
    assert page.count("data:image/png") >= 7


def test_a_template_that_saw_the_labels_gets_no_test(person, vertex, tmp_path):
    template = stb.make_template(person.epochs, **vertex)
    with pytest.warns(RuntimeWarning, match="has seen"):
        page = saved(stb.viz.make_report(person.epochs, template, **vertex), tmp_path)
    assert "no test is given" in page
    assert "p = " not in re.sub(r"(?s)<script.*?</script>", "", page)


@pytest.mark.parametrize("kind", ["adapted", "refined", "given", "cropped"])
def test_the_methods_give_the_times_that_were_used(person, vertex, kind, tmp_path):
    template = {
        "given": person.template,
        "cropped": person.template.copy().crop(0.2, 0.46),
    }.get(kind)
    window = {"tmin": 0.309, "tmax": 0.493, "adapt": kind == "adapted"}
    report = stb.viz.make_report(
        person.epochs, template, **vertex | window, n_permutations=0
    )
    page, used = saved(report, tmp_path), person.epochs.copy().crop(0.309, 0.493)
    assert f"at Cz from {used.tmin:.3f} to {used.tmax:.3f} s" in page
    found = re.findall(r"peaked at (\S+) s, .*? size from (\S+) to (\S+) s", page)
    assert len(found) == (template is None)
    for peak, start, stop in (map(float, times) for times in found):
        assert peak == pytest.approx(person.template.get_peak()[1], abs=0.03)
        assert start < peak - 0.05 < peak + 0.05 < stop
        # Only an adapted template ends within 100 ms of its window.
        assert (start > 0.2 and stop < 0.6) == (kind == "adapted")


def test_two_templates_without_a_contrast(person, tmp_path):
    templates = {"N": person.template, "P": person.template.copy().shift_time(0.1)}
    assert "Filter (2)" in saved(
        stb.viz.make_report(person.epochs, templates), tmp_path
    )


def test_the_filters_figure_shows_its_template_in_microvolts(person):
    figure = stb.make_st_lcmv(person.epochs, person.template).plot(show=False)
    assert_allclose(
        figure.axes[0].lines[31].get_ydata(), 1e6 * person.template.data[31]
    )
    assert figure.axes[0].get_ylabel() == "Amplitude (µV)"


def test_the_filters_figure_has_a_row_for_each_sensor_type(recording):
    evoked = mne.read_evokeds(recording("meg_sample") / "sample-ave.fif.gz", 0).crop(
        0.08, 0.1
    )
    noise = np.random.default_rng(0).normal(size=(40, *evoked.data.shape))
    epochs = mne.EpochsArray(
        noise * evoked.data.std(1, keepdims=True), evoked.info, tmin=evoked.tmin
    )
    figure = stb.make_st_lcmv(epochs, evoked).plot(show=False)
    labels = {ax.get_ylabel() for ax in figure.axes}
    assert {"Amplitude (fT)", "Amplitude (fT/cm)", "Weight (1/µV)"} <= labels


def test_sorted_trials_rise_with_the_component(person):
    figure = stb.viz.plot_sorted_trials(
        person.epochs, "true_amplitude", "Cz", show=False
    )
    peak = figure.axes[0].images[0].get_array()[:, 20]
    assert peak[60:].mean() - peak[:60].mean() == pytest.approx(1, abs=0.3)
