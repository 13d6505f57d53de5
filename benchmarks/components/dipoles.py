"""Groups of real trials whose own effects are taken out, with dipoles put in."""

from functools import cache

import mne
import numpy as np

from mne_stbeamformer.datasets import find_recording

CHANNELS = """Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CPz CP2 CP6
P7 P3 Pz P4 P8 PO7 PO8 O1 Oz O2""".split()  # noqa: SIM905
N400 = dict(contrast=("a", "b"), tmin=0.3, tmax=0.5, roi="CPz")
# Each component's site, its size there in µV, and its latency and width in seconds.
COMPONENTS = {
    "N400": ("CPz", -3, 0.4, 0.055),
    "P2": ("Fz", 3, 0.2, 0.025),
    "P600": ("Pz", 3, 0.68, 0.055),
}
_N_DIPOLES = 200


@cache
def backgrounds():
    """Return each person's trials of `picture_matching`, and epochs like them."""
    people = []
    for path in sorted(find_recording("picture_matching").glob("*-epo.fif")):
        epochs = mne.read_epochs(path).pick(CHANNELS).decimate(2, verbose="error")
        data, codes = epochs.get_data(), epochs.events[:, 2]
        for code in set(codes):
            data[codes == code] -= data[codes == code].mean(axis=0)
        people.append(data - data.mean(axis=1, keepdims=True))
    return people, epochs


def _fields(places, moments):
    """Return average-referenced maps of dipoles, whose places are in head radii."""
    info = backgrounds()[1].info
    sphere = mne.make_sphere_model("auto", "auto", info)
    moments = moments / np.linalg.norm(moments, axis=1, keepdims=True)
    positions = {"rr": sphere["r0"] + sphere.radius * places, "nn": moments}
    src = mne.setup_volume_source_space(pos=positions)
    gains = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"]
    maps = np.einsum("cno,no->nc", gains.reshape(len(CHANNELS), -1, 3), moments)
    return maps - maps.mean(axis=1, keepdims=True)


@cache
def maps(site):
    """Return maps that are 1 at a site, of dipoles scattered around one under it."""
    info, random = backgrounds()[1].info, np.random.default_rng(0)
    sphere = mne.make_sphere_model("auto", "auto", info)
    outward = info["chs"][CHANNELS.index(site)]["loc"][:3] - sphere["r0"]
    outward /= np.linalg.norm(outward)
    places = 0.5 * outward + random.normal(0, 0.07, (_N_DIPOLES, 3))
    found = _fields(places, outward + random.normal(0, 0.2, (_N_DIPOLES, 3)))
    return found / found[:, [CHANNELS.index(site)]]


@cache
def glance_map():
    """Return the map of both eyes turning, which is 1 at F8 and -1 at F7."""
    eyes = np.array([[0.33, 0.7, -0.35], [-0.33, 0.7, -0.35]])
    found = _fields(eyes, np.array([[1.0, 0, 0]] * 2)).sum(axis=0)
    return 2 * found / (found[CHANNELS.index("F8")] - found[CHANNELS.index("F7")])


def effect(name, random):
    """Return one person's (channels, times) effect in volts."""
    times = backgrounds()[1].times
    if name == "glance":
        return 3e-6 * np.outer(glance_map(), 1 / (1 + np.exp((0.25 - times) / 0.01)))
    site, size, latency, width = COMPONENTS[name]
    course = np.exp(-0.5 * ((times - latency - random.normal(0, 0.015)) / width) ** 2)
    return 1e-6 * size * np.outer(maps(site)[random.integers(_N_DIPOLES)], course)


def as_epochs(data, is_first):
    like = backgrounds()[1]
    onsets = 1000 * np.arange(len(data))
    events = np.column_stack([onsets, 0 * onsets, 2 - is_first])
    return mne.EpochsArray(data, like.info, events, like.tmin, {"a": 1, "b": 2})


def group(random, names, n_people=16, spoil=lambda data, person: data):
    """Return people with these effects in condition a, and each one's true effect."""
    people, truths = {}, []
    for person, index in enumerate(
        random.permutation(len(backgrounds()[0]))[:n_people]
    ):
        data = spoil(random.choice([-1, 1]) * backgrounds()[0][index], person)
        is_first = random.permutation(len(data)) % 2
        truths.append(sum((effect(name, random) for name in names), 0 * data[0]))
        people[person] = as_epochs(
            data + is_first[:, None, None] * truths[-1], is_first
        )
    return people, np.array(truths)
