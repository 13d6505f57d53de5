"""Move a template from another study to this one's timing."""

from dataclasses import dataclass, replace

import mne
import numpy as np

from .._io.people import People, load_person, named_people, naming
from .._mne import provenance
from .._mne.agreement import baseline_of, template_like
from .._mne.baselines import baseline_samples
from .._mne.conditions import Contrast, contrast_labels
from .._mne.contrasts import read_contrast
from .._mne.copies import warn_of_copies
from .._mne.sensors import Sensors, check_kind, unwrap
from .._mne.templates import Templates, check_max_shift
from .._runtime.messages import logger, progress, warn
from ..core.residuals import Residuals, project
from ..core.subspace import type_scales
from ..core.typing import Array, Picks
from .apply import warn_if_seen
from .artefacts import check_estimable, screen, warn_of_outliers
from .fit import FilterSettings, check_templates
from .math.alignment import effect_t, overlaps, shift_grid, shifted
from .math.lcmv import Recipe
from .math.noise.outliers import Screening
from .math.waves import difference_waves

__all__ = ["align_template"]

# A shifted template that holds less of the best one describes another deflection.
_SAME_DEFLECTION = 0.25


@dataclass(frozen=True)
class Bank:
    """One person's data, and one template on them at a range of shifts in seconds.

    ``nulls`` are the templates to cancel, which do not move.
    """

    sensors: Sensors
    screening: Screening
    recipe: Recipe
    shifts: Array
    shapes: Array
    nulls: Array

    @classmethod
    def of(
        cls,
        epochs: mne.BaseEpochs,
        templates: Templates,
        max_shift: float,
        picks: Picks,
    ) -> "Bank":
        """Check the data and the template, and shift the template."""
        if templates.n_measured != 1:
            raise ValueError("Give one template, as an Evoked.")
        sensors = unwrap(epochs, names=templates.shared_names(epochs.info, picks))
        check_max_shift(max_shift, sensors.times)
        warn_of_copies(sensors.data)
        screening, settings = screen(sensors), FilterSettings()
        baseline = baseline_of(sensors.inst)
        template, offset = template_like(
            templates.sensors[0], sensors, baseline, "The template"
        )
        shape = replace(templates.select([0]), sensors=[template]).on(sensors)
        nulls = templates.select([*range(1, len(templates.names))])
        shape = np.concatenate([shape, nulls.agreeing_with(sensors)])
        recipe = settings.recipe(sensors, templates.cancels_eyes)
        clean = Residuals.around(sensors.data, ~screening.is_outlier)
        recipe = recipe.within(
            check_templates(shape, templates.names, sensors, recipe, clean), shape
        )
        warn_if_seen(sensors, templates.fingerprints, "The template")
        samples = shift_grid(max_shift, sensors.sfreq)
        shapes = shifted(shape[0], samples)
        if baseline is not None:
            # What the correction takes from the component depends on its latency.
            before = baseline_samples(baseline, sensors.times[0], sensors.sfreq)
            if before.start >= 0 and before.stop <= len(sensors.times):
                offset = shapes[..., before].mean(axis=2, keepdims=True)
        shifts = samples / sensors.sfreq
        return cls(sensors, screening, recipe, shifts, shapes - offset, shape[1:])


@dataclass(frozen=True)
class ShiftProfile:
    """One person's t at each shift of a template, and its plain correlation."""

    shifts: Array
    t: Array
    correlation: float
    fingerprints: list[str]
    times: Array
    n_outliers: int

    @classmethod
    def of(
        cls,
        epochs: mne.BaseEpochs,
        templates: Templates,
        contrast: Contrast | None,
        max_shift: float,
        picks: Picks,
    ) -> "ShiftProfile":
        """Filter the trials at each shift, with a covariance that uses no labels."""
        bank = Bank.of(epochs, templates, max_shift, picks)
        sensors, trials = bank.sensors, bank.sensors.data
        sides, seen, screening = np.ones(len(trials)), [], bank.screening
        if contrast is not None:
            sides = contrast_labels(sensors.inst, contrast, least=2)
            seen = [provenance.fingerprint(sensors, np.flatnonzero(sides))]
            check_estimable(read_contrast(sensors.inst, contrast), screening.weights)
        if screening.is_outlier.any():
            is_kept = ~screening.is_outlier
            trials, sides = trials[is_kept], sides[is_kept]
        filters = bank.recipe.covariance(Residuals.of(trials)).solve(bank.shapes)
        template, wave = (
            bank.shapes[len(bank.shifts) // 2],
            difference_waves(trials, sides[None])[0],
        )
        scale = type_scales(np.mean(wave**2, axis=1), sensors.types)[:, None]
        size = np.abs(template / scale).max(axis=0)
        a, b = (
            (x / scale)[:, size > 0.05 * size.max()].ravel() for x in (template, wave)
        )
        correlation = float(a @ b / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300))
        return cls(
            bank.shifts,
            effect_t(project(trials, filters), sides),
            correlation,
            seen,
            sensors.times,
            int(screening.is_outlier.sum()),
        )


@mne.verbose
def align_template(
    template: mne.Evoked,
    epochs: People,
    contrast: Contrast | None = None,
    *,
    max_shift: float = 0.2,
    picks: Picks = None,
    task: str | None = None,
    verbose: bool | str | int | None = None,
) -> tuple[mne.Evoked, float]:
    """Shift a template to the time at which these data hold the component.

    Aligning by a contrast uses its labels, so the result warns when it is applied to
    the same trials. To align and measure the same trials, pass ``max_shift`` to
    :func:`compute_amplitudes`, which aligns within each fold. Without a contrast, the
    result may be applied to the same trials, but any deflection of the same sign can
    attract it, so give only the trials that hold the component.

    Parameters
    ----------
    template : mne.Evoked
        The component, for instance from another study.
    epochs : mne.Epochs | path-like | list | dict
        One person, or a group that gets one shift.
    contrast : tuple | None
        The conditions that the component tells apart. Without it, the component is
        sought in the mean of all trials, and no labels are used.
    max_shift : float
        The largest shift to try in either direction, in seconds.
    picks : str | list | None
        The channels to use.
    task : str | None
        The task to read, if ``epochs`` is a BIDS folder that holds several.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    aligned : mne.Evoked
        The template at the shift with the largest t, summed over people. It is
        cropped to the epochs.
    shift : float
        The delay in seconds; it is negative if these data are earlier.

    See Also
    --------
    compute_latencies : One shift for each trial.
    mne_stbeamformer.stats.template_fit : Whether a template needs aligning.

    References
    ----------
    van Vliet et al. (2016). Single-trial ERP component analysis using a spatiotemporal
    LCMV beamformer. IEEE Transactions on Biomedical Engineering, 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(200, rng=0)
    >>> late = person.template.copy().shift_time(0.1)
    >>> aligned, shift = stb.align_template(late, person.epochs, ("present", "absent"))
    >>> print(f"{shift:.1f} s")
    -0.1 s
    """
    check_kind(template, "template", "Evoked")
    templates = Templates.of(template)
    people = named_people(epochs, task) or {None: epochs}
    profiles = []
    for name, person in progress(people.items(), "Aligning"):
        with naming(name):
            loaded = load_person(person)
            profiles.append(
                ShiftProfile.of(loaded, templates, contrast, max_shift, picks)
            )
    t = np.sum([profile.t for profile in profiles], axis=0) / np.sqrt(len(profiles))
    best = int(np.argmax(t))
    shift = float(profiles[0].shifts[best])
    counts = {name: own.n_outliers for name, own in zip(people, profiles, strict=True)}
    warn_of_outliers(counts, "They were left out of the alignment.")
    _warn_if_doubtful(template, profiles[0].shifts, t, contrast is not None)
    logger.info(f"Shifting the template by {1000 * shift:+.0f} ms (t = {t[best]:.1f}).")
    aligned = template.copy().shift_time(shift)
    # What moved out of the epochs had no say, and would make a filter refuse it.
    first = max(aligned.tmin, *(profile.times[0] for profile in profiles))
    last = min(aligned.tmax, *(profile.times[-1] for profile in profiles))
    aligned.crop(first, last, verbose="error")
    seen = [text for profile in profiles for text in profile.fingerprints]
    provenance.stamp(aligned.info, templates.fingerprints + seen)
    return aligned, shift


def _warn_if_doubtful(
    template: mne.Evoked, shifts: Array, t: Array, has_contrast: bool
) -> None:
    """Warn unless the largest t clearly marks the template's own deflection."""
    best = int(np.argmax(t))
    shift = shifts[best]
    lags = (shifts - shift) * template.info["sfreq"]
    is_other = overlaps(template.data, lags) < _SAME_DEFLECTION
    rivals = np.where(is_other, t, -np.inf)
    if t[best] < 3:
        warn(
            f"The component is weak at every shift (t = {t[best]:.1f}), so the "
            "shift is uncertain."
        )
    elif best in (0, len(t) - 1):
        warn(
            f"The best shift, {shift:+.3f} s, is the largest that was tried. "
            "Raise max_shift."
        )
    # The standard error of a t is about 1.
    elif rivals.max() > t[best] - 1:
        warn(
            f"Two deflections fit about as well: at a shift of {shift:+.3f} s "
            f"(t = {t[best]:.1f}) and of {shifts[np.argmax(rivals)]:+.3f} s "
            f"(t = {rivals.max():.1f}). Look at the ERP, and lower max_shift or move "
            "the template so that only the component is in reach."
        )
    elif not has_contrast and is_other[len(t) // 2]:
        warn(
            f"The shift of {shift:+.3f} s moves the template off its own window, and "
            "without a contrast any deflection of the same sign fits. Check in the ERP "
            "that this is the component, and give only the trials that hold it."
        )
