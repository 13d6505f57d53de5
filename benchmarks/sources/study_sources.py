"""Where a study places a known source that is added to 20 people's real trials."""

import warnings

import mne
import numpy as np
import pandas as pd

import mne_stbeamformer as stb
from mne_stbeamformer.sources.template_head import template_forward
from mne_stbeamformer.study.sources import component_sources

from ..measure import show, start

MOMENT = 4e-8
# How far people's sources lie from the group's, and their electrodes from the cap's.
SOURCE_SD, ELECTRODE_SD = 0.005 / np.sqrt(3), 0.002 / np.sqrt(3)


def planted(people, place, rng):
    """Give half of each person's trials, at random, a dipole near ``place``."""
    direction = rng.standard_normal(3)
    direction /= np.linalg.norm(direction)
    info = people[0].info.copy()
    radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, "eeg")
    for channel in info["chs"]:
        channel["loc"][:3] += rng.normal(0, ELECTRODE_SD, 3)
    head = mne.make_sphere_model(
        centre, radius, relative_radii=(0.87, 0.92, 1.0), sigmas=(0.33, 0.008, 0.33)
    )
    points = place + rng.normal(0, SOURCE_SD, (len(people), 3))
    src = mne.setup_volume_source_space(
        pos={"rr": points, "nn": 0 * points + direction}
    )
    gain = mne.make_forward_solution(info, None, src, head)["sol"]["data"]
    fields = (gain - gain.mean(axis=0)).reshape(len(gain), len(people), 3) @ direction
    course = MOMENT * np.exp(-0.5 * ((people[0].times - 0.5) / 0.05) ** 2)
    for epochs, field in zip(people, fields.T, strict=True):
        events = epochs.events.copy()
        events[:, 2] = 1 + rng.permutation(len(events)) % 2
        data = epochs.get_data() + np.multiply.outer(
            events[:, 2] == 1, np.outer(field, course)
        )
        yield mne.EpochsArray(data, epochs.info, events, event_id={"a": 1, "b": 2})


def runs(n_runs):
    folder = stb.datasets.find_recording("picture_matching")
    people = [mne.read_epochs(file) for file in sorted(folder.glob("*-epo.fif"))]
    forward = template_forward(people[0].info)
    places, centre = forward["source_rr"], forward["source_rr"].mean(axis=0)
    depth = np.linalg.norm(places - centre, axis=1)
    cortical = places[(depth > 0.04) & (depth < 0.06) & (places[:, 2] > centre[2])]
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        place = rng.choice(cortical) + rng.uniform(-0.005, 0.005, 3)
        study = stb.fit_study(
            [*planted(people, place, rng)], contrast=("a", "b"), tmin=0.4, tmax=0.6
        )
        fitted = study._measurement, study._component, study._cohort(), forward
        for who, subject in {
            "Group": None,
            "One person": [*study.templates][seed],
        }.items():
            for method in ("nonlinear", "pinv"):
                stc, _ = component_sources(*fitted, subject, method)
                peak = stc.data.max(axis=1).argmax()
                yield {
                    "Who": who,
                    "Method": method,
                    "distance": 1e3 * np.linalg.norm(places[peak] - place),
                    "size": stc.data.max() / MOMENT,
                }


if __name__ == "__main__":
    n_runs = 2 if start(__doc__) else 12
    warnings.simplefilter("ignore", RuntimeWarning)
    groups = pd.DataFrame(runs(n_runs)).groupby(["Who", "Method"], sort=False)
    columns = {
        "Median distance": ("distance", "median"),
        "Worst": ("distance", "max"),
        "Median size": ("size", "median"),
    }
    show("source_of_study", groups.agg(**columns).round(2).reset_index())
