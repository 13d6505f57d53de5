"""Whether templates suit the data, and how well filters keep them apart."""

from collections.abc import Mapping
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._io.people import load_person
from .._mne.channels import require_names
from .._mne.conditions import Contrast
from .._mne.sensors import Sensors
from .._mne.templates import Templates, resampled
from .._runtime.files import PathLike
from .._runtime.summaries import Summary
from ..core.residuals import project
from ..core.typing import Picks
from .alignment import ShiftProfile
from .beamformer import STBeamformer
from .math.alignment import shifted

__all__ = ["TemplateFit", "leakage", "template_fit"]


@dataclass(frozen=True, repr=False)
class TemplateFit(Summary):
    """The result of :func:`template_fit`.

    Attributes
    ----------
    t : float
        Student's t of the contrast, through the template's filter.
    best_shift : float
        The delay of the template, in seconds, at which t is largest.
    best_t : float
        That largest t.
    correlation : float
        The uncentred correlation of the template with the person's difference wave,
        where the template is not zero.
    verdict : "fits" | "mistimed" | "no effect"
        ``"mistimed"`` if ``best_t`` passes 3, its square exceeds that of ``t`` by 6.6
        (a likelihood ratio at 1%) and ``t`` is under 80% of it. Otherwise ``"fits"`` if
        ``t`` passes 2.

    See Also
    --------
    template_fit

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(200, rng=0)
    >>> contrast = ("present", "absent")
    >>> stb.stats.template_fit(person.epochs, person.template, contrast).verdict
    'fits'
    """

    t: float
    best_shift: float
    best_t: float
    correlation: float
    verdict: str

    @classmethod
    def of(cls, profile: ShiftProfile) -> "TemplateFit":
        """Judge the t of one person over shifts."""
        t, best_t = profile.t[len(profile.t) // 2], profile.t.max()
        verdict = "fits" if t > 2 else "no effect"
        if best_t > 3 and best_t**2 - max(t, 0) ** 2 > 6.63 and t < 0.8 * best_t:
            verdict = "mistimed"
        shift = profile.shifts[np.argmax(profile.t)]
        return cls(float(t), float(shift), float(best_t), profile.correlation, verdict)

    def _summary(self) -> dict[str, str]:
        return {
            "Verdict": self.verdict,
            "t": f"{self.t:.2f}",
            "Best shift": f"{1000 * self.best_shift:+.0f} ms (t = {self.best_t:.2f})",
            "Correlation": f"{self.correlation:.2f}",
        }


def template_fit(
    epochs: mne.BaseEpochs | PathLike,
    template: mne.Evoked,
    contrast: Contrast | None = None,
    *,
    max_shift: float = 0.15,
    picks: Picks = None,
) -> TemplateFit:
    """Check whether a template from elsewhere describes this person's effect.

    Use it to find out why a result is weak. Leaving people out of a test of the same
    contrast on its verdict would be circular. Trials with huge artefacts are left out.

    Parameters
    ----------
    epochs : mne.Epochs | path-like
        One person.
    template : mne.Evoked
        A template from other people or other trials.
    contrast : tuple | None
        The conditions that the component should tell apart. Without it, the component
        is sought in the mean of all trials.
    max_shift : float
        How far to look for a better timing, in seconds.
    picks : str | list | None
        The channels to use.

    Returns
    -------
    fit : TemplateFit
        The verdict and its evidence.

    See Also
    --------
    mne_stbeamformer.align_template, leakage

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(200, rng=0)
    >>> late = person.template.copy().shift_time(0.1).crop(0.1, 1)
    >>> stb.stats.template_fit(person.epochs, late, ("present", "absent")).verdict
    'mistimed'
    """
    profile = ShiftProfile.of(
        load_person(epochs), Templates.of(template), contrast, max_shift, picks
    )
    return TemplateFit.of(profile)


def leakage(
    filters: STBeamformer,
    templates: Mapping[str, mne.Evoked] | None = None,
    *,
    shift: float = 0.0,
) -> pd.DataFrame:
    """Return what each filter reads when one component of amplitude 1 is present.

    Parameters
    ----------
    filters : STBeamformer
        The filters.
    templates : dict of mne.Evoked | None
        The shapes that the components may really have. By default the filters' own
        templates, which give the identity matrix unless they are shifted.
    shift : float
        Delay these shapes by so many seconds, to see what an error in timing costs.

    Returns
    -------
    gains : pandas.DataFrame
        One row per filter, and one column per component.

    See Also
    --------
    null_cost, mne_stbeamformer.make_st_lcmv

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(200, rng=0)
    >>> filters = stb.make_st_lcmv(person.epochs, person.template, verbose=False)
    >>> print(stb.stats.leakage(filters, shift=0.02).iloc[0, 0] > 0.7)
    True
    """
    names, shapes = filters.names, filters.template_data
    sfreq = filters.info["sfreq"]
    if templates is not None:
        given = Templates.of(templates)
        names = given.names
        shapes = np.concatenate([_on_filter(s, filters) for s in given.sensors])
    if abs(shift) > np.ptp(filters.times):
        raise ValueError(f"shift is in seconds, and {shift} is longer than the filter.")
    if shift:
        shapes = np.concatenate([shifted(s, np.array([shift * sfreq])) for s in shapes])
    gains = project(shapes, filters.weight_data).T
    return pd.DataFrame(gains, pd.Index(filters.names, name="filter"), names)


def _on_filter(template: Sensors, filters: STBeamformer) -> np.ndarray:
    require_names(template.info, filters.ch_names, "The filter")
    return resampled(template, filters.ch_names, filters.times, filters.info["sfreq"])
