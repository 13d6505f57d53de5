"""The fitted study: its window, its microvolts, new people, and its file."""

import warnings

import h5io
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.model_selection import KFold

import mne_stbeamformer as stb
from benchmarks.components import studies

N400 = dict(contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz")
QUIET = dict(structured_noise=1.0, unstructured_noise=0.5)
CAP = np.arange(16, 32)


def simulated(count, n_trials=60, seed=0, **options):
    people = stb.simulation.simulate_erp_study(
        count, n_trials, rng=seed, **QUIET | options
    )
    return {f"s{i}": person.epochs.pick(CAP) for i, person in enumerate(people)}


@pytest.fixture(scope="module")
def people():
    return simulated(6)


@pytest.fixture(scope="module")
def study(people):
    return stb.fit_study(people, **N400)


def effects(table, column):
    return studies.effects(table, table[column])


@pytest.mark.parametrize(
    "options", [{}, {"adapt": False}, {"template": True}, {"nulls": "eyes"}], ids=str
)
@pytest.mark.parametrize("count", [1, 3])
def test_nothing_outside_the_window_changes_an_amplitude(count, options):
    group, random = simulated(count), np.random.default_rng(0)
    if "template" in options:
        options = {"template": stb.simulation.simulate_erp(2).template}
    before = stb.fit_study(group, **N400, **options).table
    for epochs in group.values():
        outside = np.abs(epochs.times - 0.4) > 0.101
        noise = (
            random.normal(0, 1e-6, epochs.get_data().shape)
            + 2e-6 * epochs.events[:, 2:, None]
        )
        epochs.get_data(copy=False)[:] += noise * outside
    after = stb.fit_study(group, **N400, **options).table
    for column in (
        "amplitude",
        "amplitude_se",
        "absolute_amplitude",
        "window_amplitude",
    ):
        assert_allclose(
            after[column], before[column], rtol=0, atol=1e-9 * before[column].std()
        )


def test_the_whole_epoch_gives_the_released_table(people):
    table = stb.fit_study(people, **N400, span="epoch").table
    assert_frame_equal(
        table.drop(columns="window_amplitude"), stb.compute_amplitudes(people, **N400)
    )


def test_another_effect_comes_out_in_the_window_means_microvolts():
    random = np.random.default_rng(0)
    present, cloze = np.arange(120) % 2, random.normal(size=120)
    people = stb.simulation.simulate_erp_study(
        6, 120, amplitudes=present + 0.3 * cloze, rng=0, **QUIET
    )
    for person in people:
        person.epochs.events[:, 2], person.epochs.metadata["cloze"] = 1 + present, cloze
    truth = 0.3 * people[0].template.copy().crop(0.3, 0.5).get_data("Cz").mean()
    study = stb.fit_study([person.epochs for person in people], **N400)
    table = study.table
    assert effects(table, "window_amplitude").mean() == pytest.approx(
        effects(table, "window_mean").mean()
    )
    with pytest.warns(RuntimeWarning):
        model = study.fit_model("window_amplitude ~ cloze + side + (1 | subject)")
        plain = stb.stats.fit_mixed_model(table, model.formula)
    slope, narrow = model.coefficients.iloc[1], plain.coefficients.iloc[1]
    assert slope["estimate"] == pytest.approx(truth, rel=0.15)
    rest = effects(table, "window_mean") - effects(table, "window_amplitude")
    doubt = rest.sem() / effects(table, "window_mean").mean()
    own, size = narrow["std_error"], narrow["estimate"]
    error = np.sqrt(own**2 + (size**2 + own**2) * doubt**2)
    assert error > 1.05 * own
    # The critical t lies between the normal's and that of six people.
    assert 1.96 < (slope["ci_high"] - slope["estimate"]) / error < 2.58


@pytest.mark.parametrize("seed", range(3))
def test_a_template_of_noise_leaves_the_scale_in_doubt(seed):
    with warnings.catch_warnings(action="ignore"):
        study = stb.fit_study(simulated(6, seed=seed, sizes=np.zeros(6)), **N400)
        model = study.fit_model("window_amplitude ~ epoch + (1 | subject)")
    slope = model.coefficients.iloc[1]
    assert slope["ci_high"] - slope["estimate"] > 2.1 * slope["std_error"]


def test_people_of_other_sizes_are_in_one_unit_of_volts():
    sizes = np.array([1, 1, 1, 4])
    table = stb.fit_study(simulated(4, 120, sizes=sizes), **N400).table
    gains = effects(table, "window_amplitude") / sizes
    assert gains.iloc[-1] / gains.iloc[:-1].mean() == pytest.approx(1, abs=0.12)


def test_the_test_is_over_people_and_has_the_window_means_interval(study):
    from scipy.stats import ttest_1samp

    test, each = study.test(), effects(study.table, "window_mean")
    assert (test.level, test.pvalue) == ("people", 2 / 64)
    assert test.window_effect == pytest.approx(each.mean())
    assert_allclose(test.window_interval, ttest_1samp(each, 0).confidence_interval())
    assert "µV" in repr(test)
    assert study.test("trials", 19, rng=0).pvalue == 0.05


def test_a_template_that_is_given_has_its_own_scale_without_a_contrast(person):
    table = stb.fit_study(
        person.epochs, person.template, tmin=0.3, tmax=0.5, roi="Cz"
    ).table
    own = person.template.copy().crop(0.3, 0.5).get_data("Cz").mean()
    assert_allclose(table["window_amplitude"], own * table["amplitude"])


def test_a_preset_gives_the_window_the_sites_and_a_drawing(person):
    with pytest.warns(RuntimeWarning, match="no measured scale.*Give a contrast"):
        preset = stb.fit_study(person.epochs, component="P3", roi="Cz")
    drawn = stb.draw_template(person.epochs, "P3", roi="Cz")
    by_hand = stb.fit_study(person.epochs, drawn, tmin=0.3, tmax=0.6, roi="Cz")
    assert_frame_equal(preset.table, by_hand.table)
    with pytest.warns(RuntimeWarning, match="positive at 'Cz', unlike this component"):
        stb.fit_study(
            person.epochs, contrast=N400["contrast"], component="N400", roi="Cz"
        )


def test_a_covariate_that_goes_with_the_contrast_leaves_the_template_and_the_test():
    group, random = simulated(6, 80), np.random.default_rng(0)
    truth = stb.simulation.simulate_erp(2).template.pick(CAP).crop(0.3, 0.5)
    for epochs in group.values():
        epochs.metadata["effort"] = effort = epochs.events[:, 2] + random.normal(
            0, 0.7, 80
        )
        epochs.get_data(copy=False)[:, :4] += (
            3e-6 * effort[:, None, None] * np.hanning(51)
        )
    with pytest.warns(RuntimeWarning, match="not in the window mean at 'Cz'"):
        plain = stb.fit_study(group, **N400)
    adjusted = stb.fit_study(group, **N400, covariates="effort")
    likeness = [
        np.corrcoef(s.template.data.ravel(), truth.data.ravel())[0, 1]
        for s in (plain, adjusted)
    ]
    assert likeness[0] < 0.5 and likeness[1] > 0.9
    assert adjusted.test().effect == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tmax": None}, "window is missing. Give tmin and tmax"),
        ({"span": "all"}, "span must be one of"),
        ({"covariates": "rt"}, "'rt' is not a column"),
        ({"covariates": "true_amplitude"}, "leave nothing of the contrast"),
        ({"nulls": "heart"}, "must be one of 'eyes'"),
    ],
)
def test_bad_arguments_name_the_cause(person, options, words):
    with pytest.raises(ValueError, match=words):
        stb.fit_study(person.epochs, **N400 | options)


@pytest.mark.parametrize("adapt", ["auto", False])
def test_new_people_are_measured_in_the_same_unit_and_change_nothing(adapt):
    *old, first, second = simulated(7, 100, sizes=[1] * 6 + [2]).values()
    study = stb.fit_study(old, **N400, adapt=adapt)
    before = study.table.copy()
    table = study.apply({"first": first, "second": second})
    assert list(table) == list(before)
    usual = effects(before, "window_amplitude").mean()
    assert_allclose(effects(table, "window_amplitude") / usual, [1, 2], rtol=0.2)
    assert_allclose(
        study.apply(second)["window_amplitude"], table["window_amplitude"][100:]
    )
    assert_frame_equal(study.table, before)


def test_new_epochs_need_no_labels_and_may_differ_in_channels_and_rate(study):
    [new] = simulated(1, 100, seed=1).values()
    truth, new.info["bads"] = new.metadata["true_amplitude"], ["C4"]
    new.events[:, 2], new.event_id = 1, {"unknown": 1}
    table = study.apply(new.resample(100).reorder_channels(new.ch_names[::-1]))
    assert np.polyfit(truth, table["amplitude"], 1)[0] == pytest.approx(1, abs=0.2)
    with pytest.raises(
        ValueError, match="channel 'C4', which these epochs lack.*rename"
    ):
        study.apply(new.copy().drop_channels("C4"))
    with pytest.raises(ValueError, match="only 0 to 0.4 s. Cut longer"):
        study.apply(new.crop(0, 0.4))


def test_a_person_of_the_study_is_recognised_and_not_lent_their_own_labels(
    study, people
):
    rows = study.table.query("subject == 's2'")
    assert_allclose(
        study.apply(people["s2"])["amplitude"], rows["amplitude"], atol=1e-9
    )
    filters = stb.make_st_lcmv(people["s2"], study)
    held_out = (
        stb.apply_st_lcmv(people["s2"], filters, held_out=True).get_data().ravel()
    )
    assert_allclose(
        held_out - held_out.mean(),
        rows["amplitude"] - rows["amplitude"].mean(),
        atol=1e-9,
    )
    with pytest.warns(RuntimeWarning) as caught:
        stb.apply_st_lcmv(people["s2"], filters)
    assert any("seen the labels" in str(own.message) for own in caught)
    with pytest.warns(RuntimeWarning, match="seen the labels"):
        stb.compute_amplitudes(people["s2"], study.template)


def test_a_studys_filter_is_a_fold_of_its_model(study):
    [new] = simulated(1, 100, seed=1).values()
    filters = stb.make_st_lcmv(new[20:], study)
    assert filters.times[[0, -1]] == pytest.approx([0.3, 0.5])
    assert stb.apply_st_lcmv(filters.template, filters).data.item() == pytest.approx(1)
    found = stb.apply_st_lcmv(new[:20], filters).get_data().ravel()
    assert_allclose(found, study.apply(new)["absolute_amplitude"][:20], atol=0.02)
    with pytest.raises(ValueError, match="Leave the other arguments out"):
        stb.make_st_lcmv(new, study, cov="oas")


def test_the_projection_and_the_time_courses_show_the_component(study, people):
    truth = stb.simulation.simulate_erp(2).template.pick(CAP)
    projection = stb.sensor_projection(people["s0"], study)
    assert np.corrcoef(projection.data[:, 20], truth.data[:, 20])[0, 1] > 0.9
    courses = [study.time_courses(name) for name in people]
    assert_array_equal(courses[0].events, people["s0"].events)
    wave = np.mean(
        [
            c["present"].get_data().mean(0) - c["absent"].get_data().mean(0)
            for c in courses
        ],
        0,
    )
    assert_allclose(wave, truth.get_data("Cz"), atol=0.2e-6)
    with pytest.raises(ValueError, match="subject must be one of 's0'"):
        study.time_courses("nobody")


def test_templates_and_means_are_by_person(study, people):
    assert list(study.templates) == list(people)
    assert study.template.get_peak()[0] == "Cz"
    assert study.template.data.max() == pytest.approx(1e-6, rel=0.2)
    means = study.means().set_index("subject")
    assert_allclose(
        means["window_amplitude_uV_effect"],
        1e6 * effects(study.table, "window_amplitude"),
    )
    assert_allclose(
        means["mean_amplitude_uV_effect"], 1e6 * effects(study.table, "window_mean")
    )


def test_magnetometers_and_gradiometers_are_measured_together_in_tesla(people):
    def as_meg(epochs):
        types = np.where(np.arange(16) % 3, "grad", "mag")
        data = epochs.get_data() * np.where(types == "mag", 1e-7, 3e-6)[:, None]
        info = mne.create_info(epochs.ch_names, 50.0, types.tolist())
        return mne.EpochsArray(
            data, info, epochs.events, 0, epochs.event_id, metadata=epochs.metadata
        )

    for group in ([*map(as_meg, people.values())], as_meg(people["s0"])):
        table = stb.fit_study(group, **N400).table
        assert table["window_amplitude"].corr(table["true_amplitude"]) > 0.8
        assert table.attrs["window_units"] == {"component": "T"}
        slope = np.polyfit(table["true_amplitude"], table["window_amplitude"], 1)[0]
        assert slope == pytest.approx(0.6e-13, rel=0.4)


def test_people_with_other_channels_rates_and_lengths_share_a_template(people, study):
    group = {name: epochs.copy() for name, epochs in people.items()}
    group["s0"].resample(80).info["bads"] = ["C4"]
    group["s1"].drop_channels(["Fz", "F4"]).crop(0.1, 0.9)
    for span in ("window", "epoch"):
        table = stb.fit_study(group, **N400, span=span).table
        assert_allclose(
            effects(table, "amplitude"), effects(study.table, "amplitude"), atol=0.2
        )


def test_a_saved_study_gives_all_that_needs_no_trials(study, people, tmp_path):
    study.save(path := tmp_path / "é-study.h5")
    read, [new] = stb.read_study(path), simulated(1, seed=1).values()
    assert_frame_equal(read.table, study.table)
    assert_frame_equal(read.means(), study.means())
    assert_frame_equal(read.apply(new), study.apply(new))
    assert_array_equal(read.templates["s3"].data, study.templates["s3"].data)
    assert (repr(read), read.test().pvalue) == (repr(study), study.test().pvalue)
    assert path.stat().st_size < 0.15 * sum(
        e.get_data().nbytes for e in people.values()
    )
    with pytest.raises(FileExistsError):
        read.save(path)
    with pytest.raises(ValueError, match=r"read_study\(fname, epochs\)"):
        read.time_courses("s0")
    again = stb.read_study(path, people).test("trials", 9, rng=1)
    assert_array_equal(
        again.null_distribution, study.test("trials", 9, rng=1).null_distribution
    )
    with pytest.raises(ValueError, match="no longer give the amplitudes"):
        stb.read_study(path, simulated(6, seed=1)).test()


def test_a_saved_study_finds_its_files_and_keeps_visits_and_a_splitter(
    people, tmp_path
):
    files = {}
    for number, (name, epochs) in enumerate(people.items()):
        epochs.save(fname := tmp_path / f"{name}-epo.fif")
        files.setdefault(number // 2, {})[number % 2] = fname
    study = stb.fit_study(files, **N400)
    study.save(tmp_path / "a-study.h5")
    read = stb.read_study(tmp_path / "a-study.h5")
    assert_array_equal(
        read.time_courses((1, 0)).get_data(), study.time_courses((1, 0)).get_data()
    )
    assert read.test(n_permutations=9, rng=0).statistic == pytest.approx(
        study.test().statistic
    )
    split = stb.fit_study(people["s0"], **N400, cv=KFold(3))
    split.save(tmp_path / "b-study.h5")
    assert_frame_equal(stb.read_study(tmp_path / "b-study.h5").table, split.table)


def test_a_damaged_or_newer_file_is_named(study, tmp_path):
    study.save(path := tmp_path / "a-study.h5")
    content = path.read_bytes()
    middle = len(content) // 2
    for broken in (
        content[:middle],
        content[:middle] + bytes(64) + content[middle + 64 :],
    ):
        (tmp_path / "b-study.h5").write_bytes(broken)
        with pytest.raises(ValueError, match="b-study.h5' is truncated, damaged"):
            stb.read_study(tmp_path / "b-study.h5")
    record = h5io.read_hdf5(path, title="mne_stbeamformer") | {"format_version": 99}
    h5io.write_hdf5(path, record, title="mne_stbeamformer", overwrite=True)
    with pytest.raises(ValueError, match="format version 99.*Upgrade"):
        stb.read_study(path)


def test_denoise_says_when_it_has_no_effect(person, vertex):
    with pytest.warns(RuntimeWarning, match="denoise=False has no effect.*adapt=False"):
        stb.compute_amplitudes(person.epochs, **vertex, denoise=False)
