"""The shape of a component, from one person or many."""

from collections.abc import Sequence

import mne
import numpy as np

from .._io.people import People, is_file, load_person, named_people, naming
from .._mne.contrasts import AnyContrast, read_contrast
from .._mne.sensors import Sensors, check_kind, unwrap
from .._mne.templates import check_region_exists
from .._mne.times import span
from .._runtime.memory import check_memory
from .._runtime.messages import logger, progress
from ..core.contrast import Labellings
from ..core.typing import Picks
from .artefacts import check_estimable, screen, warn_of_outliers
from .pooling import Contribution, Pool, TemplateSettings

__all__ = ["make_template"]

_LEFT_OUT = "They are left out of the template."
_MOST_WORK = 3e8  # bytes
_KEPT = "They may own the template. Drop them, or use denoise=True."


@mne.verbose
def make_template(
    inst: People | mne.Evoked | Sequence[mne.Evoked],
    contrast: AnyContrast | None = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    roi: str | Sequence[str] | None = None,
    refine: bool = True,
    denoise: bool = True,
    picks: Picks = None,
    task: str | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Evoked:
    """Estimate the shape of a component over sensors and time.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | path-like | list | dict
        One person's epochs or difference wave, or a list with one entry per person.
        People count equally. The template has the channels that more than half of them
        have and the times that all share, at the first person's sampling rate.
    contrast : tuple | dict | str | None
        ``(a, b)`` means a minus b. Each condition is anything that indexes Epochs: an
        event name, a tag, a list or a metadata query. ``{condition: weight}`` is a
        weighted sum of their averages. The name of a numeric metadata column gives the
        wave's slope on it. Without a contrast, epochs are averaged.
    tmin, tmax : float | None
        The window in which the peak is sought, in seconds.
    roi : list of str | None
        The channels whose sum has the peak. By default, global field power is used.
    refine : bool
        If True, the template is the scalp map at the peak, times the deflection around
        it in a spatial beamformer's output (eq. 11-14 of van Vliet et al., 2016).
        If False, it is the whole difference wave, and no peak is sought.
    denoise : bool
        Keep artefacts out of the template. Trials with huge ones are left out, a
        person's wave that dwarfs the others' is turned down, and what blinks and other
        strong noise add by chance is removed. Clean data are left as they are.
        False gives the template of van Vliet et al. (2016) in every case.
    picks : str | list | None
        The channels to use; by default all good channels with brain data.
    task : str | None
        The task to read, if a folder of BIDS derivatives holds several.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    template : mne.Evoked
        The component. Its ``info["description"]`` holds fingerprints of the trials
        whose labels were used, so that a filter can warn when it meets them again.

    See Also
    --------
    draw_template : A template that needs no data.
    compute_amplitudes : Learns a template and scores the same trials, without bias.

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(200, rng=0).epochs
    >>> template = stb.make_template(
    ...     epochs, ("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz", verbose=False
    ... )
    >>> template.get_peak()[0]
    'Cz'
    """
    people = named_people(inst, task) or {None: inst}
    if contrast is not None and all(isinstance(p, mne.Evoked) for p in people.values()):
        if len(people) > 1 and set(map(str, contrast)) & {
            p.comment for p in people.values()
        }:
            raise ValueError(
                "A list of Evoked holds one difference wave per person, and these are "
                "conditions. Subtract them with mne.combine_evoked([a, b], [1, -1])."
            )
        contrast = None
    settings = TemplateSettings(contrast, tmin, tmax, roi, refine, denoise)
    contributions, n_outliers = {}, {}
    for name, person in progress(people.items(), "Averaging"):
        with naming(name):
            person = load_person(person) if is_file(person) else person
            check_kind(person, "inst", "Epochs", "Evoked")
            sensors = unwrap(person, picks)
            contributions[name], n_outliers[name] = _contribution(sensors, settings)
    warn_of_outliers(n_outliers, _LEFT_OUT if denoise else _KEPT)
    if len(people) == 1:
        check_region_exists(person.info, roi)
    template = Pool.of(contributions, settings).evoked()
    logger.info(f"The template runs from {span(template.times[template.data.any(0)])}.")
    return template


def _contribution(
    sensors: Sensors, settings: TemplateSettings
) -> tuple[Contribution, int]:
    """Return one person's wave, and how many of their trials are outliers."""
    settings.search(sensors.info, sensors.times)
    labels, weights, count = (
        Labellings.of_average(len(sensors.data)),
        np.ones(len(sensors.data)),
        0,
    )
    if isinstance(sensors.inst, mne.BaseEpochs):
        # The noise is modelled on a part of the trials, which is copied a few times.
        check_memory(min(8 * sensors.data.nbytes, _MOST_WORK), "Making this template")
        screening = screen(sensors)
        count = int(screening.is_outlier.sum())
        weights = settings.trial_weights(screening) if settings.denoise else weights
        if settings.contrast is not None:
            labels = read_contrast(sensors.inst, settings.contrast)
            check_estimable(labels, weights)
    return Contribution.of(sensors, settings, labels, weights), count
