"""Where the responses in the MNE sample averages come out, beside MNE's solvers."""

import warnings

import mne
import numpy as np

import mne_stbeamformer as stb

from ..measure import show, start

WINDOW = (0.07, 0.12)


def load(spacing):
    folder = stb.datasets.find_recording("meg_sample")
    evokeds = mne.read_evokeds(folder / "sample-ave.fif.gz", baseline=(None, 0))
    inner_skull = mne.read_bem_surfaces(folder / "sample-bem.fif")[-1:]
    bem = mne.make_bem_solution(inner_skull)
    src = mne.setup_volume_source_space(pos=spacing, bem=bem)
    forward = mne.make_forward_solution(
        evokeds[0].info, folder / "sample-trans.fif", src, bem, eeg=False
    )
    evokeds = [evoked.pick("meg") for evoked in evokeds]
    return evokeds, forward, mne.read_cov(folder / "sample-cov.fif")


def power_maps(evoked, forward, noise_cov):
    """Return who warned, and the mean squares in the window: MNE's, then ours."""
    inverse = mne.minimum_norm.make_inverse_operator(
        evoked.info, forward, noise_cov, loose=1.0
    )
    peers = {
        method: mne.minimum_norm.apply_inverse(evoked, inverse, method=method)
        for method in ("MNE", "dSPM", "eLORETA")
    }
    # An average has fewer samples than channels; its noise completes the covariance.
    data_cov = mne.pick_channels_cov(noise_cov, evoked.ch_names, exclude=[])
    data_cov["data"] = data_cov.data / evoked.nave + np.cov(evoked.data)
    shared = {"noise_cov": noise_cov, "data_cov": data_cov, "pick_ori": "max-power"}
    shared |= {"weight_norm": "unit-noise-gain", "reduce_rank": True}
    filters = mne.beamformer.make_lcmv(evoked.info, forward, **shared)
    peers["LCMV"] = mne.beamformer.apply_lcmv(evoked, filters)
    design = (evoked.times >= WINDOW[0]) & (evoked.times <= WINDOW[1])
    calls = {
        "Task-specific": lambda: stb.task_specific_inverse(
            evoked, forward, design, noise_cov=noise_cov, tmax=WINDOW[1]
        ),
        "Dynamic": lambda: stb.dynamic_beamformer(evoked, forward, **shared),
    }
    ours, warned = {}, {}
    for name, call in calls.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            ours[name] = call()
        warned[name] = "yes" if caught else "no"
    return warned, *[
        {
            name: np.mean(stc.crop(*WINDOW).data ** 2, axis=1)
            for name, stc in group.items()
        }
        for group in (peers, ours)
    ]


def distances(spacing):
    evokeds, forward, noise_cov = load(spacing)
    places = 1e3 * forward["source_rr"]
    for evoked in evokeds:
        warned, peers, ours = power_maps(evoked, forward, noise_cov)
        # A tone drives both hemispheres, so compare the one opposite the stimulus.
        side = (places[:, 0] > 0) == evoked.comment.startswith("Left")
        peaks = {
            name: places[np.argmax(power * side)]
            for name, power in (peers | ours).items()
        }
        for name in [*ours, "dSPM"]:
            row = {p: round(np.linalg.norm(peaks[name] - peaks[p])) for p in peers}
            yield (
                {"Response": evoked.comment, "Method": name}
                | row
                | {"Warns": warned.get(name, "")}
            )


if __name__ == "__main__":
    show("source_real_distances", distances(15.0 if start(__doc__) else 7.0))
