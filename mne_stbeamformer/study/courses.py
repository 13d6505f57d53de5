"""The component's course over the whole epoch, in each trial."""

from typing import Any

import mne
import numpy as np

from .._mne.common_grid import on_channels
from .._mne.results import as_epochs
from ..components.math.lcmv import spatial_filter
from ..core.folds import splits
from ..core.residuals import Residuals
from .person import Person
from .table import Component


def time_courses(person: Person, component: Component, name: Any) -> mne.BaseEpochs:
    """Filter each fold's trials for the scalp map that the other folds gave."""
    shape, whole = component.shape, person.whole
    assert shape is not None and component.maps is not None
    if len(whole.data) != len(component.amplitude):
        raise ValueError(
            "These epochs have changed since the study was fitted. Fit it again."
        )
    rows, own = on_channels(whole.info, shape.info)
    sites = person.search.roi
    residuals = Residuals.around(whole.data, ~person.screening.is_outlier)
    courses = np.empty((len(whole.data), 1, len(whole.times)))
    for scalp_map, (_, test) in zip(
        component.maps, splits(person.labels.folds), strict=True
    ):
        pattern = np.zeros(len(whole.names))
        pattern[rows] = scalp_map[own]
        at_sites = (
            scalp_map[shape.names.index(component.channel)]
            if sites is None
            else pattern[sites].mean()
        )
        weights = spatial_filter(residuals.without(test), person.space, pattern)
        courses[test, 0] = at_sites * weights @ whole.data[test]
    info = mne.create_info([str(name)], whole.sfreq, component.kind)
    return as_epochs(courses, info, whole.times[0], person.epochs)
