"""Templates on the channels and samples of the data that they will filter."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import mne
import numpy as np
from scipy.interpolate import CubicSpline

from .._runtime.messages import check_option, listing, logger, warn
from ..core.reference import is_near_average
from ..core.subspace import type_scales
from ..core.typing import Array
from . import channels, provenance
from .agreement import baseline_of, template_like
from .reference import Reference, is_rereferenced, warn_of_foreign_reference
from .sensors import Sensors, check_kind, unwrap
from .times import same_rate, span

_Null: TypeAlias = mne.Evoked | Literal["eyes"]
Nulls: TypeAlias = _Null | Sequence[_Null] | Mapping[str, _Null] | None

DEFAULT_NAME = "component"
# The share of its peak below which a template counts as zero.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Templates:
    """The templates to measure, followed by those to cancel."""

    sensors: list[Sensors]
    names: list[str]
    n_measured: int
    cancels_eyes: bool = False

    @classmethod
    def of(cls, template: Any, nulls: Any = None) -> "Templates":
        """Check the ``template`` and ``nulls`` arguments; no template is allowed."""
        if isinstance(template, tuple):
            raise TypeError(
                f"template must be an Evoked; got {template!r}. If that is a contrast, "
                "pass it as contrast=."
            )
        if isinstance(template, Mapping):
            measured = {str(name): evoked for name, evoked in template.items()}
            if not measured or not all(measured) or len(measured) < len(template):
                raise ValueError(
                    "A dict of templates needs one or more distinct names."
                )
            # Names become channel names, which MNE's own HTML reprs do not escape.
            if any('"' in name for name in measured):
                raise ValueError("A template's name cannot hold a double quote.")
        else:
            measured = {} if template is None else {DEFAULT_NAME: template}
        if not isinstance(nulls, Mapping):
            several = isinstance(nulls, list | tuple)
            nulls = dict(
                enumerate(nulls if several else [] if nulls is None else [nulls])
            )
        words = [null for null in nulls.values() if isinstance(null, str)]
        for word in words:
            check_option("A null that is no Evoked", word, ["eyes"])
        nulls = {k: null for k, null in nulls.items() if not isinstance(null, str)}
        named = [*measured.items(), *((f"null {k}", v) for k, v in nulls.items())]
        for name, evoked in named:
            check_kind(evoked, f"Template {name!r}", "Evoked")
        sensors = [replace(unwrap(evoked, "all"), inst=None) for _, evoked in named]
        return cls(sensors, [name for name, _ in named], len(measured), bool(words))

    @property
    def fingerprints(self) -> list[str]:
        """The trials whose labels went into any of the templates."""
        return [text for s in self.sensors for text in provenance.stamped(s.info)]

    def with_first(self, template: Sensors) -> "Templates":
        """Return these nulls, with one template to measure."""
        names = [DEFAULT_NAME, *self.names]
        return Templates([template, *self.sensors], names, 1, self.cancels_eyes)

    def select(self, positions: list[int]) -> "Templates":
        """Return some of the templates, of which the first is measured."""
        sensors = [self.sensors[position] for position in positions]
        names = [self.names[position] for position in positions]
        return Templates(sensors, names, 1, self.cancels_eyes)

    def shared_names(self, info: mne.Info, picks: Any) -> list[str]:
        """Return the data's picked channels that every template has too."""
        names = channels.pick_names(info, picks)
        for name, template in zip(self.names, self.sensors, strict=True):
            owner = f"template {name!r}"
            names = list(channels.common_names(names, template.names, owner))
        return names

    def on(self, data: Sensors, must_fit: bool = True) -> Array:
        """Return all templates as (templates, channels, times) of the data."""
        return self._referenced(self._placed(data, must_fit), data, must_fit)

    def _placed(self, data: Sensors, must_fit: bool = True) -> Array:
        arrays = np.empty((len(self.names), *data.data.shape[1:]))
        whole = data if data.inst is None else data.inst
        for array, name, template in zip(arrays, self.names, self.sensors, strict=True):
            if must_fit:
                check_covered(template, whole.times, data.sfreq, name)
            channels.check_same_types(data.info, template.info, f"Template {name!r}")
            array[:] = resampled(template, data.names, data.times, data.sfreq)[0]
        return arrays

    def agreeing_with(self, data: Sensors) -> Array:
        """Return :meth:`on`, with the data's compensation grade and baseline."""
        baseline = None if data.inst is None else baseline_of(data.inst)
        pairs = [
            template_like(template, data, baseline, f"Template {name!r}")
            for name, template in zip(self.names, self.sensors, strict=True)
        ]
        arrays = replace(self, sensors=[own for own, _ in pairs])._placed(data)
        for array, (_, offset) in zip(arrays, pairs, strict=True):
            array -= offset
        return self._referenced(arrays, data)

    def _referenced(self, arrays: Array, data: Sensors, must_fit: bool = True) -> Array:
        """Bring the arrays to the data's EEG reference, or warn if that fails."""
        if not len(arrays) or (reference := Reference.of_eeg(data)) is None:
            return arrays
        for array, name, template in zip(arrays, self.names, self.sensors, strict=True):
            array[:] = reference.carried_to(array)
            is_declared = is_rereferenced(template.info)
            if _lacks_average_of(template, reference):
                warn(
                    f"Template {name!r} has an average reference and the epochs do "
                    "not, so it does not describe them. Call "
                    "epochs.set_eeg_reference('average')."
                )
            elif must_fit and reference.is_foreign(array, is_declared):
                warn_of_foreign_reference(f"Template {name!r}")
        return arrays


def resampled(evoked: Sensors, names: list[str], times: Array, sfreq: float) -> Array:
    """Return averages on other channels and samples, with zero outside their own."""
    spelling = channels.match_names(names, evoked.names)
    wave = evoked.data[:, channels.indices(evoked.info, list(spelling.values()))]
    position = (times - evoked.times[0]) * evoked.sfreq
    nearest = np.clip(np.round(position).astype(int), 0, len(evoked.times) - 1)
    inside = np.abs(position - nearest) <= 0.5
    on_grid = np.all(np.abs(position - np.round(position)) < 0.01)
    if len(evoked.times) == 1 or (on_grid and same_rate(sfreq, evoked.sfreq)):
        return wave[..., nearest] * inside
    logger.info(f"Resampling from {evoked.sfreq:g} Hz to the data's {sfreq:g} Hz grid.")
    # Interpolation rings a little, and must not make the zero part non-zero.
    inside = inside & np.any(wave[..., nearest], axis=1, keepdims=True)
    if sfreq < 0.9 * evoked.sfreq:
        wave = mne.filter.filter_data(
            wave, evoked.sfreq, None, sfreq / 2, pad="edge", verbose="error"
        )
    return CubicSpline(np.arange(len(evoked.times)), wave, axis=2)(position) * inside


def support(template: Sensors) -> Array:
    """Return the times at which a template is not zero."""
    wave = template.data[0]
    scale = type_scales(np.mean(wave**2, axis=1), template.types)
    size = np.abs(wave / scale[:, None]).max(axis=0)
    return template.times[size > _NEGLIGIBLE * size.max()]


def check_covered(template: Sensors, times: Array, sfreq: float, name: str) -> None:
    """Raise unless the epochs hold all of a template's non-zero part."""
    needed = support(template)
    slack = 0.99 / sfreq
    if len(needed) and (needed[0] < times[0] - slack or needed[-1] > times[-1] + slack):
        raise ValueError(
            f"Template {name!r} is non-zero from {span(needed)}, and the epochs only "
            f"run from {span(times)}. Cut longer epochs, or crop the template."
        )


def check_max_shift(max_shift: float, times: Array) -> None:
    """Raise unless a template can move that far within the epochs."""
    if not 0 < max_shift < (times[-1] - times[0]) / 2:
        raise ValueError(
            f"max_shift is in seconds, above 0 and below half of the epochs' length "
            f"({span(times)}); got {max_shift}."
        )


def region(info: mne.Info, roi: str | Iterable[str] | None) -> Array | None:
    """Return the rows of the ``roi`` channels, leaving out those that are not used."""
    if roi is None:
        return None
    wanted = _roi_names(roi)
    found = channels.match_names(wanted, info.ch_names)
    if not found:
        raise ValueError(
            f"No channel of roi ({listing(wanted)}) is among the good channels in use: "
            f"{listing(info.ch_names)}."
        )
    rows = channels.indices(info, list(found.values()))
    if len(kinds := set(channels.channel_types(info)[rows])) > 1:
        raise ValueError(
            f"roi mixes {listing(sorted(kinds))} channels, whose units differ. "
            "Name channels of one type."
        )
    return rows


def check_region_exists(info: mne.Info, roi: str | Iterable[str] | None) -> None:
    """Warn of ``roi`` channels that the data do not have even as bad ones."""
    wanted = _roi_names(() if roi is None else roi)
    found = channels.match_names(wanted, info.ch_names)
    if found and (unknown := [name for name in wanted if name not in found]):
        warn(f"roi names {listing(unknown)}, which the data lack. Using the others.")


def _roi_names(roi: Any) -> list[str]:
    names = list(roi) if np.iterable(roi) and not isinstance(roi, str) else [roi]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"roi must hold channel names; got {roi!r}.")
    return names


def _lacks_average_of(template: Sensors, reference: Reference) -> bool:
    """Say whether the template has an average reference, and the data's is absent."""
    own = Reference.of_eeg(template)
    if own is None or not own.is_declared or len(own.rows) != len(reference.rows):
        return False
    is_average = (weights := own.certain) is not None and bool(weights.all())
    is_known = reference.certain is not None or is_near_average(reference.covariance)
    return is_average and not is_known
