"""What both source methods promise for the inputs that users bring."""

import pickle
from inspect import isgenerator

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_array_equal

import mne_stbeamformer as stb
from mne_stbeamformer._runtime.memory import LIMIT_VARIABLE

pytestmark = pytest.mark.filterwarnings("ignore:The dynamic beamformer found nothing")


def noise_of(scene):
    data = np.diff(scene.raw.get_data())
    return mne.Covariance(np.cov(data), scene.raw.ch_names, [], [], data.shape[1])


def edited(raw, data):
    return mne.io.RawArray(data, raw.info.copy())


def test_inputs_stay_unchanged(solve, scene):
    scene.raw.set_eeg_reference(projection=True)
    inputs = scene.raw, scene.forward, noise_of(scene), scene.course
    before = pickle.dumps(inputs)
    solve(scene, noise_cov=inputs[2], pick_ori="normal")
    assert pickle.dumps(inputs) == before


def test_channels_match_by_name(solve, scene, same):
    cov, names = noise_of(scene), scene.raw.ch_names
    expected, model = solve(scene, noise_cov=cov, return_model=True)
    shuffled = scene.raw.copy().reorder_channels(names[::-1]).rename_channels(str.upper)
    forward = mne.pick_channels_forward(
        scene.forward, names[7:] + names[:7], ordered=True
    )
    cov = mne.pick_channels_cov(cov, sorted(names), ordered=True)
    same(solve(scene, shuffled, forward, noise_cov=cov), expected)
    same(model.apply(shuffled), model.apply(scene.raw))


@pytest.mark.parametrize(
    "fault", ["bad", "flat", "bad in covariance", "not in forward"]
)
def test_unusable_channel_equals_a_dropped_one(solve, scene, same, fault):
    cov, data, forward = noise_of(scene), scene.raw.get_data(), scene.forward
    expected = solve(scene, scene.raw.copy().drop_channels("Fp1"), noise_cov=cov)
    data[0] = 0 if fault == "flat" else np.nan
    raw = edited(scene.raw, data)
    if fault == "bad":
        raw.info["bads"] = ["Fp1"]
        raw.set_eeg_reference(projection=True)
    elif fault == "bad in covariance":
        cov["bads"] = ["Fp1"]
    elif fault == "not in forward":
        forward = mne.pick_channels_forward(forward, exclude=["Fp1"])
    same(solve(scene, raw, forward, noise_cov=cov), expected)


def test_other_channel_types_are_ignored(solve, scene, same):
    info = mne.create_info(["STI", "EOG"], 100.0, ["stim", "eog"])
    extra = mne.io.RawArray(np.ones((2, 1000)), info)
    raw = scene.raw.copy().add_channels([extra], force_update_info=True)
    same(solve(scene, raw), solve(scene))


@pytest.mark.parametrize(
    "reference",
    [
        {},
        {"projection": True},
        {"ref_channels": ["Cz"]},
        {"ref_channels": ["P9", "P10"]},
    ],
)
def test_eeg_reference_makes_no_difference(solve, scene, same, reference):
    same(solve(scene, scene.raw.copy().set_eeg_reference(**reference)), solve(scene))


def test_units_scale_the_estimate(solve, scene, same):
    microvolts = edited(scene.raw, 1e6 * scene.raw.get_data())
    same(solve(scene, microvolts).data / 1e6, solve(scene))


def test_sensor_types_weigh_alike_in_any_unit(
    solve, simulate, make_forward, meg_info, same
):
    scene = simulate(make_forward(info=meg_info), info=meg_info)
    factors = np.where(np.array(meg_info.get_channel_types()) == "mag", 1e15, 1e13)[
        :, None
    ]
    forward = scene.forward.copy()
    forward["sol"]["data"] *= factors
    raw = edited(scene.raw, factors * scene.raw.get_data())
    same(solve(scene, raw, forward), solve(scene))


@pytest.mark.parametrize("loss", ["pending", "applied", "unrecorded", "duplicate"])
def test_lost_rank_leaves_the_amplitude_right(solve, simulate, fixed, loss):
    scene = simulate(fixed, noise=0.5, n_times=2000)
    field = fixed["sol"]["data"][:, scene.source].astype(float)
    # This artefact takes half of the source's field with it.
    vector = field / field.std() + np.random.default_rng(0).standard_normal(64)
    vector = (vector - vector.mean()) / np.linalg.norm(vector - vector.mean())
    entry = {"col_names": scene.raw.ch_names, "row_names": None, "nrow": 1, "ncol": 64}
    raw = scene.raw.copy().add_proj(mne.Projection(data=entry | {"data": vector[None]}))
    if loss == "applied":
        raw.apply_proj()
    elif loss == "unrecorded":
        raw = edited(scene.raw, raw.apply_proj().get_data())
    elif loss == "duplicate":
        raw = edited(scene.raw, scene.raw.get_data()[[1, *range(1, 64)]])
    stc, model = solve(scene, raw, return_model=True)
    assert "rank 62" in repr(model)
    assert np.polyfit(scene.course, stc.data[scene.source], 1)[0] == pytest.approx(
        1, abs=0.06
    )


def test_sss_header_caps_the_rank(solve, simulate, make_forward, meg_info):
    record = meg_info.to_json_dict()
    record["proc_history"] = [{"max_info": {"sss_info": {"nfree": 30}}}]
    info = mne.Info.from_json_dict(record)
    scene = simulate(make_forward(info=meg_info), info=info)
    for rank, kept in [(None, 30), ("full", 63), ({"meg": 20}, 20)]:
        _, model = solve(
            scene, noise_cov=mne.make_ad_hoc_cov(info), rank=rank, return_model=True
        )
        assert f"63 (rank {kept})" in repr(model)


@pytest.mark.parametrize("pick_ori", [None, "vector", "normal"])
def test_meg_in_a_sphere_with_a_source_at_its_centre(
    solve, simulate, make_forward, meg_info, pick_ori
):
    scene = simulate(make_forward(info=meg_info, centre=True), info=meg_info)
    stc = solve(scene, pick_ori=pick_ori)
    assert np.isfinite(stc.data).all() and stc.data[scene.source].any()
    assert np.abs(stc.data[-1]).max() <= 1e-9 * np.abs(stc.data).max()


def test_undefined_lead_field_gives_zero_and_a_warning(solve, scene):
    forward = scene.forward.copy()
    forward["sol"]["data"][:, -3:] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN for source '39'"):
        stc = solve(scene, forward=forward)
    assert np.isfinite(stc.data).all() and not stc.data[-1].any()


def compensated(scene):
    """Give the scene a reference sensor, of which grade 1 subtracts a multiple."""
    reference = mne.create_info(["REF"], scene.raw.info["sfreq"], "ref_meg")
    noise = 1e-12 * np.random.default_rng(1).standard_normal((1, 1000))
    raw = scene.raw.copy().add_channels(
        [mne.io.RawArray(noise, reference)], force_update_info=True
    )
    n = len(scene.raw.ch_names)
    matrix = {
        "row_names": scene.raw.ch_names,
        "col_names": ["REF"],
        "nrow": n,
        "ncol": 1,
    }
    matrix["data"] = np.linspace(0.5, 1, n)[:, None]
    comp = {"kind": 1, "ctfkind": 1, "save_calibrated": False, "data": matrix}
    raw.info["comps"].append(comp | {"rowcals": np.ones(n), "colcals": np.ones(1)})
    return raw.apply_gradient_compensation(1)


def test_compensation_is_converted_where_that_is_exact(
    solve, simulate, make_forward, meg_info, same
):
    scene = simulate(make_forward(info=meg_info), info=meg_info)
    raw = compensated(scene)
    expected, model = solve(scene, return_model=True)
    same(solve(scene, raw), expected)
    same(model.apply(raw), model.apply(scene.raw))
    with pytest.raises(ValueError, match=r"grade 1.*apply_gradient_compensation\(0\)"):
        solve(scene, raw, noise_cov=noise_of(scene))


def source_space(kind, free):
    """Recast the scattered sources as another kind of source space."""

    def part(rows, type_, id_):
        positions = {key: free["src"][0][key][rows] for key in ("rr", "nn")}
        (space,) = mne.setup_volume_source_space(pos=positions)
        return space | {"type": type_, "id": id_, "subject_his_id": "someone"}

    left = part(slice(0, 15), "surf", FIFF.FIFFV_MNE_SURF_LEFT_HEMI)
    right = part(
        slice(15, 30 if kind == "mixed" else 40), "surf", FIFF.FIFFV_MNE_SURF_RIGHT_HEMI
    )
    spaces = {
        "surface": [left, right],
        "mixed": [left, right, part(slice(30, 40), "vol", -1)],
        "volume": [part(slice(0, 40), "vol", -1)],
        "discrete": [part(slice(0, 40), "discrete", -1)],
    }
    forward = free.copy()
    forward["src"] = mne.SourceSpaces(spaces[kind])
    return forward


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize(
    ("kind", "prefix"),
    [("surface", ""), ("volume", "Vol"), ("discrete", "Vol"), ("mixed", "Mixed")],
)
def test_estimate_matches_the_source_space(
    solve, scene, same, tmp_path, kind, prefix, vector
):
    forward = source_space(kind, scene.forward)
    stc = solve(scene, forward=forward, pick_ori="vector" if vector else None)
    assert type(stc).__name__ == f"{prefix}{'Vector' * vector}SourceEstimate"
    assert stc.subject == "someone" and stc.tstep == 0.01
    for vertices, space in zip(stc.vertices, forward["src"], strict=True):
        assert_array_equal(vertices, space["vertno"])
    stc.save(tmp_path / "é x", ftype="h5")
    same(mne.read_source_estimate(tmp_path / "é x-stc.h5"), stc)


def test_label_restricted_forward_keeps_its_vertices(solve, scene):
    label = mne.Label([1, 3, 8], hemi="lh", subject="someone")
    forward = source_space("surface", scene.forward)
    stc = solve(scene, forward=mne.forward.restrict_forward_to_label(forward, label))
    assert [list(vertices) for vertices in stc.vertices] == [[1, 3, 8], []]
    assert stc.data.var(axis=1).argmax() == 1


def test_vectors_are_in_head_coordinates(solve, simulate, free):
    scene = simulate(free, noise=0.3)
    rotated = mne.convert_forward_solution(free, surf_ori=True)
    for forward in (free, rotated):
        slope = solve(scene, forward=forward, pick_ori="vector").data[3] @ scene.course
        assert slope @ free["src"][0]["nn"][3] > 0.99 * np.linalg.norm(slope)


@pytest.mark.parametrize("pick_ori", [None, "vector"])
def test_working_in_parts_changes_nothing(solve, scene, same, monkeypatch, pick_ori):
    expected = solve(scene, scene.epochs(), pick_ori=pick_ori)
    monkeypatch.setattr("mne_stbeamformer.sources.inputs.estimates._BATCH", 100)
    monkeypatch.setattr("mne_stbeamformer.sources.math.ar_smoother._MOST_SOURCES", 4)
    for found, stc in zip(
        solve(scene, scene.epochs(), pick_ori=pick_ori), expected, strict=True
    ):
        same(found, stc)


def test_lazy_epochs_and_generator_equal_the_list(solve, scene, same):
    scene.raw[0, 120] = 1.0
    expected = solve(scene, scene.epochs(reject={"eeg": 0.5}))
    lazy = scene.epochs(reject={"eeg": 0.5}, preload=False)
    stream = solve(scene, lazy, return_generator=True)
    assert isgenerator(stream) and len(expected) == 19 and len(lazy.events) == 20
    for found, stc in zip(stream, expected, strict=True):
        same(found, stc)


def test_evoked_equals_raw_and_keeps_its_times(solve, scene, same):
    evoked = mne.EvokedArray(scene.raw.get_data(), scene.raw.info, tmin=-0.2)
    stc = solve(scene, evoked)
    same(stc, solve(scene))
    same(stc.times, evoked.times)


def test_bad_segments_are_not_fitted_on(solve, scene, same):
    scene.raw.set_annotations(mne.Annotations(4, 1, "BAD_movement"))
    expected = solve(scene).data[:, :400]
    scene.raw[:20, 400:500] = 1.0
    same(solve(scene).data[:, :400], expected)


def test_faults_are_named(solve, scene):
    raw, data = scene.raw, scene.raw.get_data()
    data[2, 5] = np.nan
    broken, volume = noise_of(scene), source_space("volume", scene.forward)
    broken["data"][1] = np.nan
    csd = mne.preprocessing.compute_current_source_density(raw)
    for message, arguments in {
        "'AF3' holds NaN": {"inst": edited(raw, data)},
        "no good channel in common": {"inst": raw.copy().rename_channels("x{}".format)},
        "is csd in the data": {"inst": csd},
        "do not vary": {"inst": edited(raw, np.zeros_like(data))},
        "Nothing is left of 'Cz'": {"picks": ["Cz"]},
        "noise_cov holds NaN.*'AF7'": {"noise_cov": broken},
        "noise_cov must be": {"noise_cov": np.eye(64)},
        "forward must be": {"forward": "x-fwd.fif"},
        "must be MNE Epochs or Evoked or Raw": {"inst": data},
        "needs normals": {"forward": volume, "pick_ori": "normal"},
        "pick_ori must be": {"pick_ori": "radial"},
        "one estimate per epoch": {"return_generator": True},
    }.items():
        with pytest.raises((ValueError, TypeError), match=message):
            solve(scene, **arguments)


def test_model_refuses_data_that_it_does_not_describe(solve, scene):
    model = pickle.loads(pickle.dumps(solve(scene, return_model=True)[1]))
    with pytest.raises(ValueError, match="needs channel 'Cz'"):
        model.apply(scene.raw.copy().drop_channels("Cz"))
    with pytest.raises(ValueError, match="a projector that"):
        model.apply(scene.raw.copy().add_proj(mne.compute_proj_raw(scene.raw, n_eeg=1)))


def test_too_large_a_result_is_refused_before_data_are_read(scene, monkeypatch):
    epochs = scene.epochs(preload=False)
    monkeypatch.setenv(LIMIT_VARIABLE, "0.001")
    with pytest.raises(
        MemoryError, match="40 sources at 1000 samples.*return_generator"
    ):
        stb.dynamic_beamformer(epochs, scene.forward)
    with pytest.raises(MemoryError, match="40 sources at 1000 samples"):
        stb.task_specific_inverse(epochs, scene.forward, np.arange(20))


def test_model_applies_the_baseline_of_its_fit(solve, scene, same):
    corrected = scene.epochs(baseline=(0, 0.1))
    _, model = solve(scene, corrected, return_model=True)
    for baseline in (None, (0.3, 0.4)):
        same(model.apply(scene.epochs(baseline=baseline))[5], model.apply(corrected)[5])
    with pytest.warns(RuntimeWarning, match="which a Raw cannot get"):
        model.apply(scene.raw)


def test_another_filter_band_is_named(solve, scene):
    _, model = solve(scene, return_model=True)
    with pytest.warns(RuntimeWarning, match="0 to 50 Hz, and these have 0 to 20 Hz"):
        model.apply(scene.raw.filter(None, 20))


def test_another_head_position_is_named(solve, simulate, make_forward, meg_info):
    scene = simulate(make_forward(info=meg_info), info=meg_info)
    _, model = solve(scene, return_model=True)
    scene.raw.info["dev_head_t"]["trans"][1, 3] += 0.025
    with pytest.warns(RuntimeWarning, match="source model.*head position.*25 mm"):
        model.apply(scene.raw)
    with pytest.warns(RuntimeWarning, match="forward model.*head position.*25 mm"):
        solve(scene)
