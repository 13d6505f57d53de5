"""Run ``hmp`` or ``eeg-ride`` on a file of trials, in an environment that has them.

``peers.py`` calls this script. It imports nothing of the package.
"""

import sys

import numpy as np


def hmp_latencies(trials, times, peak):
    """Return, for several settings, the times of the event closest to a peak."""
    import hmp

    sfreq, found = 1 / (times[1] - times[0]), []
    data = hmp.utils.hmp_data_format(trials[..., times >= 0], sfreq)
    data = data.expand_dims(participant=["one"])
    components = hmp.utils.transform_data(data, n_comp=5)
    for width in 0.1, 0.2:
        model = hmp.models.hmp(components, sfreq=sfreq, event_width=1000 * width)
        for n_events in 1, 2:
            fit = model.fit_single(n_events, verbose=False)
            chances = fit.eventprobs.transpose(..., "event", "samples").to_numpy()
            means = chances @ np.arange(chances.shape[-1]) / sfreq
            found.append(means[:, np.argmin(np.abs(means.mean(axis=0) - peak))])
    return np.array(found)


def ride_stimulus(trials, times, rt):
    """Return the (channels, times) response to the stimulus, without the press's."""
    from ride import RideCfg, ride_call

    step = 1000 * (times[1] - times[0])
    settings = RideCfg(
        ["s", "r"],
        [[0, 750], [-200, 200]],
        [0, 1000 * rt[:, None]],
        1000 / step,
        epoch_twd=1000 * times[[0, -1]],
        re_samp=step,
        prg=0,
    )
    return 1e-6 * ride_call(1e6 * trials.T, settings).comps["s"].T


if __name__ == "__main__":
    method, file = sys.argv[1:]
    np.save(file + ".npy", globals()[method](**np.load(file)))
