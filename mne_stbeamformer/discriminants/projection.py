"""Where a component comes from: its projection onto the sensors."""

from collections.abc import Mapping
from functools import partial
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from .._io.people import People, Visit, load_person, named_people
from .._mne.conditions import PerEpoch, per_epoch
from .._mne.results import as_evoked
from .._mne.sensors import Sensors, unwrap
from .._mne.times import check_rate, locate, time_window
from .._runtime.messages import listing
from ..components.apply import apply_st_lcmv
from ..components.beamformer import STBeamformer
from ..components.fit import FittedStudy, make_st_lcmv
from ..core.typing import Array, Picks, Verbose
from .discriminator import Discriminator
from .fit import component_courses
from .group import Maps, for_each_person, shares_of_mean
from .group_discriminator import GroupDiscriminator
from .math.projection import project_component

__all__ = ["sensor_projection"]

_Shared: TypeAlias = Discriminator | STBeamformer | FittedStudy | str
Component: TypeAlias = _Shared | mne.BaseEpochs | PerEpoch


@mne.verbose
def sensor_projection(
    epochs: People,
    component: Component | Mapping[Any, Any],
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    picks: Picks = None,
    task: str | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> mne.Evoked:
    r"""Return the scalp map of a component: how much of it each sensor sees.

    This is the slope :math:`a = Xy / (y^\top y)` of the sensors :math:`X` on the
    component :math:`y`, both centred. Unlike a filter's weights it is a field, so it
    can be plotted, and localised with MNE's inverse solvers and dipole fits.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person, or a group in any form that :func:`compute_amplitudes` takes. A
        person who cannot be analysed is left out, with a warning that says why.
    component : Discriminator | STBeamformer | Study | str | array-like | mne.Epochs
        One value per epoch gives a map at each time point: an ``STBeamformer`` or a
        ``Study`` (each trial's held-out amplitude under it), a
        metadata column's name, or an array of shape (n_epochs,). Time courses give
        one map: a ``Discriminator``, or an array of shape (n_epochs, n_times) that
        covers the whole epoch or the window. Epochs of one channel, as the ``apply_*``
        functions return them, are taken as either. For a group, give a model or a
        column for everyone, the group's discriminator, or ``{subject: component}``.
    tmin, tmax : float | None
        The window in seconds. By default it is a discriminator's own window, and
        otherwise the whole epoch.
    picks : str | list | slice | None
        The channels to project onto, as in MNE; by default the good data channels,
        whether or not the component was computed from them.
    task : str | None
        The task to read, if a folder of BIDS derivatives holds several.
    n_jobs : int | None
        The number of people to work on at once. It does not change the result.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    projection : mne.Evoked
        In each sensor's own unit, per unit of the component. One map stands at the
        middle of the window. ``nave`` is the number of epochs. For a group it is the
        mean over people, and ``nave`` counts them. Each person's time courses have a
        scale of their own, so a group's one map is per standard deviation.

    See Also
    --------
    make_discriminator

    Notes
    -----
    The map holds all activity that correlates with the component. ``nave`` describes
    its noise only if the component has unit variance, so take the shape of a dSPM or
    sLORETA map from it, and not the size as a statistic.

    References
    ----------
    Parra et al. (2002). Linear spatial integration for single-trial detection in
    encephalography. NeuroImage, 17, 223-230.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> contrast = ("present", "absent")
    >>> found = stb.make_discriminator(epochs, contrast, tmin=0.35, tmax=0.45)
    >>> stb.sensor_projection(epochs, found).data.shape
    (32, 1)
    """
    project = partial(_of_person, tmin=tmin, tmax=tmax, picks=picks)
    if (people := named_people(epochs, task)) is None:
        return project(load_person(epochs), component)[0]
    components = [_component_of(name, component) for name in people]
    results, _ = for_each_person(project, people, components, n_jobs)
    single = [name for name, (own, _) in results.items() if len(own.times) == 1]
    if 0 < len(single) < len(results):
        raise ValueError(
            f"The component of subject {listing(single)} gives one map, and that of "
            "others a map at each time. Give everyone the same kind of component."
        )
    shares = shares_of_mean({name: own[1] for name, own in results.items()})
    comment = next(iter(results.values()))[0].comment
    mean = shares.data.sum(axis=0)[0]
    return as_evoked(mean, shares.info, shares.times[0], comment, len(shares.data))


def _component_of(name: Any, component: Any) -> Any:
    """Return a person's part of a group's component, or None if they have none."""
    if isinstance(component, GroupDiscriminator):
        component = component.people
    if isinstance(component, Mapping):
        if isinstance(name, Visit) and name not in component:
            own = component.get(name.subject)
            return own.get(name.session) if isinstance(own, Mapping) else own
        return component.get(name)
    if not isinstance(component, _Shared):
        raise TypeError(
            "For a group, component must be a Discriminator, an STBeamformer, a Study, "
            "a metadata column, or a dict with each person's own; got "
            f"{type(component).__name__}."
        )
    return component


def _of_person(
    epochs: mne.BaseEpochs,
    component: Any,
    *,
    tmin: float | None,
    tmax: float | None,
    picks: Picks,
) -> tuple[mne.Evoked, Maps]:
    """Return the projection, and the same in the unit in which people are averaged."""
    if component is None:
        raise ValueError(
            "There is no component for these epochs; got NoneType. In a group, name "
            "people alike in epochs and in component."
        )
    if isinstance(component, Discriminator):
        tmin = component.tmin if tmin is None else tmin
        tmax = component.tmax if tmax is None else tmax
        name, values = (
            "discriminator",
            component_courses(epochs, component, tmin, tmax)[1],
        )
        sensors = unwrap(epochs, picks, tmin, tmax)
    else:
        sensors = unwrap(epochs, picks, tmin, tmax)
        name, values = _named_values(sensors, component)
    time = sensors.times[0 if values.ndim == 1 else len(sensors.times) // 2]
    slopes = project_component(sensors.data, values)
    projection = as_evoked(slopes, sensors.info, time, name, len(epochs))
    # Per unit, whoever has the weakest discriminator would have the largest map.
    unit = 1 if values.ndim == 1 else values.std()
    return projection, Maps.of(sensors, unit * slopes[None], projection.times)


def _named_values(sensors: Sensors, component: Any) -> tuple[str, Array]:
    """Return a component as (trials,) or (trials, times of the window), and a name."""
    epochs = sensors.inst
    if isinstance(component, FittedStudy):
        component = make_st_lcmv(epochs, component)
    if isinstance(component, STBeamformer):
        # A filter shrinks the trials that it was fitted on. Those of 0.1 cannot say so.
        can_hold_out = component._fitted is not None
        component = apply_st_lcmv(epochs, component, held_out=can_hold_out)
    if isinstance(component, mne.BaseEpochs):
        return component.ch_names[0], _from_epochs(sensors, component)
    if isinstance(component, str):
        return component, _numbers(per_epoch(epochs, component, "component"))
    if isinstance(component, pd.Series):
        _check_order(component.index, epochs)
    values = np.asarray(component)
    if values.ndim == 3 and values.shape[1] == 1:
        values = values[:, 0]
    n_epochs, n_times = len(epochs), len(epochs.times)
    if values.shape in [(n_epochs,), (n_epochs, 1)]:
        values = per_epoch(epochs, values.ravel(), "component")
    elif values.shape == (n_epochs, n_times):
        values = values[
            :, time_window(epochs.times, sensors.sfreq, *sensors.times[[0, -1]])
        ]
    elif values.shape != (n_epochs, len(sensors.times)):
        found = f"shape {values.shape}" if values.ndim else type(component).__name__
        raise ValueError(
            "component must be a Discriminator, an STBeamformer, a Study, a metadata "
            f"column, one value for each of the {n_epochs} epochs, or time courses of "
            f"shape ({n_epochs}, {n_times}); got {found}."
        )
    return "component", _numbers(values)


def _check_order(index: pd.Index, epochs: mne.BaseEpochs) -> None:
    """Refuse a column whose rows were sorted away from their epochs."""
    orders = (epochs.selection, np.arange(len(epochs)))
    same_rows = any(set(index) == set(order) for order in orders)
    if same_rows and not any(np.array_equal(index, order) for order in orders):
        raise ValueError(
            "The component's index is in another order than the epochs. Put its rows "
            "in the epochs' order, or pass .to_numpy() if they already are."
        )


def _from_epochs(sensors: Sensors, component: mne.BaseEpochs) -> Array:
    if len(component.ch_names) != 1:
        raise ValueError(
            f"There are several components, {listing(component.ch_names)}. Pass Epochs "
            "with one of them, such as apply_st_lcmv(epochs, filters).pick(name)."
        )
    own = unwrap(component, "all")
    if not np.array_equal(own.inst.events[:, 0], sensors.inst.events[:, 0]):
        raise ValueError(
            "The component comes from other epochs than these: their events differ. "
            "Compute it from the epochs that you pass."
        )
    if len(own.times) == 1:
        return own.data[:, 0, 0]
    check_rate(sensors.sfreq, own.sfreq, "The component")
    return own.data[:, 0, locate(own.times, own.sfreq, sensors.times, "The window")]


def _numbers(values: Array) -> Array:
    real = (int, float, np.integer, np.floating, np.bool_)
    if values.dtype.kind not in "biuf":
        for value in values.flat:
            if not isinstance(value, real):
                raise TypeError(
                    f"The component must hold real numbers; it holds {value!r}. Code "
                    "two conditions as 0 and 1."
                )
    values = values.astype(float)
    if len(faults := np.argwhere(~np.isfinite(values))):
        raise ValueError(
            f"The component holds NaN or infinity in epoch {faults[0, 0]}. Drop that "
            "epoch, or fill in the value."
        )
    return values
