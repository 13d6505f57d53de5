"""A planted P3, read after each change of the reference or the channels."""

import warnings

import mne
import numpy as np

import mne_stbeamformer as stb

# The electrodes that are nearest to the mastoids.
MASTOIDS = ["T9", "T10"]


def plant(background, rng):
    """Add a P3 of a known size in each trial. Return the epochs, it, and the sizes."""
    # A flat average has no reference, so this is the potential against infinity.
    blank = np.zeros((len(background.ch_names), len(background.times)))
    p3 = stb.draw_template(mne.EvokedArray(blank, background.info), "P3")
    sizes = rng.normal(20, 30, len(background))
    data = background.get_data() + np.multiply.outer(sizes, p3.data)
    return mne.EpochsArray(data, background.info), p3, sizes


def _changed(reference, change=lambda inst: None):
    def apply(inst):
        change(inst := inst.copy().set_eeg_reference(reference))
        return inst

    return apply


def _mark(inst, name="Fp1"):
    inst.info["bads"] = [name]
    return inst


def _retype(inst):
    inst.set_channel_types({"Fp1": "eog", "Fp2": "eog"})


def _interpolate(inst):
    _mark(inst, "F7").interpolate_bads(origin=(0, 0, 0.04))


CHANGES = {
    "Average": _changed("average"),
    "Average, one marked bad": _changed("average", _mark),
    "Average, three dropped": _changed(
        "average", lambda inst: inst.drop_channels(["F7", "C4", "O1"])
    ),
    "Average, two retyped": _changed("average", _retype),
    "Average, one interpolated": _changed("average", _interpolate),
    "Fz": _changed(["Fz"]),
    "Fz, dropped": _changed(["Fz"], lambda inst: inst.drop_channels("Fz")),
    "Mastoids": _changed(MASTOIDS),
    "Mastoids, one marked bad": _changed(MASTOIDS, lambda inst: _mark(inst, "T9")),
    "Mastoids, dropped": _changed(MASTOIDS, lambda inst: inst.drop_channels(MASTOIDS)),
}


def _held_out(epochs, template, **options):
    filters = stb.make_st_lcmv(epochs, template, **options)
    return stb.apply_st_lcmv(epochs, filters, held_out=True).get_data().ravel()


def _in_study(epochs, template):
    return stb.fit_study(epochs, template=template, tmin=0.3, tmax=0.6, roi="Pz")


READERS = {
    "`compute_amplitudes`": lambda *both: stb.compute_amplitudes(*both)["amplitude"],
    "`fit_study`": lambda *both: _in_study(*both).table["amplitude"],
    "`make_st_lcmv`": _held_out,
    '`cov="oas"`': lambda *both: _held_out(*both, cov="oas"),
    "`compute_latencies`": lambda *both: stb.compute_latencies(*both)["amplitude"],
    "`STLCMV`": lambda e, t: stb.decoding.STLCMV(t).fit_transform(e).ravel(),
}


def read(planted, change, reference, reader):
    """Return found ÷ true, and whether a warning named the reference.

    The template is the true one in ``reference``, or else drawn on the changed epochs.
    """
    epochs, p3, sizes = planted
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        epochs = change(epochs)
        if reference is None:
            template = stb.draw_template(epochs, "P3")
            sizes = sizes * 1e6 * change(p3).get_data("Pz").max()
        else:
            template = p3.copy().set_eeg_reference(reference)
        found = np.asarray(reader(epochs, template))
    known = np.isfinite(found)
    slope = np.polyfit(sizes[known], found[known], 1)[0]
    return slope, any("reference" in str(warning.message) for warning in caught)
