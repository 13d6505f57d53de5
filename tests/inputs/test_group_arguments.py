import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer.study.report import page

WHERE = dict(tmin=0.1, tmax=0.2, roi="E0")


def relabelled(epochs):
    other = epochs.copy()
    other.events[:, 2] = np.random.default_rng(0).permutation(other.events[:, 2])
    return other


@pytest.fixture
def person(noise):
    def make(seed):
        epochs = noise(seed)
        epochs.get_data(copy=False)[::2, :4, 20:31] += 1e-6 * np.hanning(11)
        return epochs

    return make


@pytest.fixture
def report_text(monkeypatch, tmp_path):
    monkeypatch.setattr(page, "figures", lambda *_: ())

    def make(*arguments, **options):
        report = stb.viz.make_report(*arguments, **options)
        report.save(tmp_path / "r.html", open_browser=False, overwrite=True)
        return (tmp_path / "r.html").read_text(encoding="utf-8")

    return make


@pytest.mark.parametrize("adapt", [False, "auto"])
@pytest.mark.parametrize("n_others", [0, 1, 3])
def test_a_visit_lends_its_own_person_no_template(person, adapt, n_others):
    def first_visit(second, others):
        group = {"anna": {"pre": person(0), "post": second}} | dict(enumerate(others))
        table = stb.compute_amplitudes(group, contrast=("a", "b"), adapt=adapt, **WHERE)
        assert list(table.columns[:2]) == ["subject", "session"]
        assert list(table["session"][:60:30]) == ["pre", "post"]
        return table["amplitude"][:30]

    others = [person(seed) for seed in range(2, 2 + n_others)]
    expected = first_visit(person(1), others)
    assert_allclose(first_visit(relabelled(person(1)), others), expected, atol=1e-9)
    if others:
        changed = first_visit(person(1), [relabelled(others[0]), *others[1:]])
        assert np.abs(changed - expected).max() > 0.01


def test_visits_count_as_one_person_in_tests(person, report_text):
    group = {s: {v: person(2 * s + v) for v in range(2)} for s in range(6)}
    options = dict(contrast=("a", "b"), n_permutations=99, rng=0, **WHERE)
    test = stb.stats.permutation_test(group, level="people", **options)
    # Reversing everyone reverses the learned template too, and ties with the truth.
    assert (test.n_subjects, test.pvalue) == (6, 2 / 2**6)
    text = report_text(group, **options)
    assert "360 trials of 6 people" in text and "5 (session 1)" in text
    assert f"p = {test.pvalue:.3g}" in text


def test_a_task_and_tables_reach_every_function(person, tmp_path, report_text):
    people, rows = {f"sub-{i}": person(i) for i in (1, 2, 3)}, []
    for name, epochs in people.items():
        (folder := tmp_path / "data" / name / "eeg").mkdir(parents=True)
        for task, own in (("words", epochs), ("rest", relabelled(epochs))):
            own.save(folder / f"{name}_task-{task}_epo.fif", fmt="double")
        ratings = 3.0 - epochs.events[:, 2] + np.arange(30) % 3 / int(name[-1])
        epochs.metadata = pd.DataFrame({"rating": ratings})
        rows += [(name[-1], epoch, rating) for epoch, rating in enumerate(ratings)]
    behavior = pd.DataFrame(rows[::-1], columns=["Participant", "epoch", "rating"])
    behavior.to_csv(tmp_path / "trials.csv", sep=";", decimal=",", index=False)
    ages = pd.DataFrame(
        {"participant_id": ["sub-3", "sub-2", "sub-1"], "age": [9, 8, 7]}
    )
    plain = dict(contrast="rating", **WHERE)
    joined = dict(task="words", behavior=tmp_path / "trials.csv", behavior_on="epoch")
    folder = tmp_path / "data"

    table = stb.compute_amplitudes(folder, participants=ages, **plain, **joined)
    assert_allclose(
        table["amplitude"], stb.compute_amplitudes(people, **plain).amplitude
    )
    assert list(table["age"]) == [7] * 30 + [8] * 30 + [9] * 30
    plain |= dict(n_permutations=19, rng=0)
    test = stb.stats.permutation_test(folder, **plain, **joined)
    expected = stb.stats.permutation_test(people, **plain)
    assert_allclose(test.null_distribution, expected.null_distribution, atol=1e-6)
    text = report_text(folder, participants=ages, **plain, **joined)
    assert re.search(f"slope of rating.* is {expected.effect:.2f} templates", text)
    for function in (stb.stats.permutation_test, stb.viz.make_report):
        with pytest.raises(ValueError, match="'rest'"):
            function(folder, **plain)
    with pytest.raises(ValueError, match="matches no trial"):
        stb.viz.make_report(
            people, participants=ages.assign(participant_id="x"), **plain
        )
