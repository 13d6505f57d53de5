"""One person's epochs, loaded and checked, and their window mean."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import mne
import numpy as np

from .._io.joins import with_behavior
from .._mne import channels, provenance
from .._mne.contrasts import sides_of
from .._mne.copies import warn_of_copies
from .._mne.eyes import eog_names
from .._mne.sensors import Sensors, unwrap, without_flat
from .._mne.templates import check_region_exists, region
from .._mne.times import time_window
from .._runtime.memory import check_memory
from .._runtime.messages import collect_warnings
from ..components.apply import warn_if_seen
from ..components.artefacts import check_estimable, screen
from ..components.fit import check_templates
from ..components.math import window_mean
from ..components.math.targets import Targets
from ..components.math.template import Search
from ..components.math.trial_error import trial_energy
from ..components.math.waves import difference_waves
from ..core.folds import splits
from ..core.residuals import Residuals
from ..core.seen import originals
from ..core.typing import Array
from ..overlap.corrected import overlap_facts
from .analysis import Analysis
from .averages import Averages, condition_factors
from .labels import Labels
from .table import Trials, trial_rows


class Person:
    """One person's trials, with the given templates on their channels and samples.

    ``whole`` holds the epochs, and ``sensors`` the part that filters may use. If a
    group has a ``shared`` template or grid, that is limited to its channels.
    """

    def __init__(
        self,
        epochs: mne.BaseEpochs,
        analysis: Analysis,
        name: Any = None,
        shared: Sensors | None = None,
    ) -> None:
        self.epochs = epochs = with_behavior(
            epochs, analysis.behavior, analysis.behavior_on, name
        )
        self.analysis = analysis = analysis.suited_to(epochs)
        templates = analysis.templates
        check_region_exists(epochs.info, analysis.roi)
        everything = templates if shared is None else templates.with_first(shared)
        names = everything.shared_names(epochs.info, analysis.picks)
        self.whole = whole = unwrap(epochs, names=names)
        if shared is not None:
            everything.select([0]).on(whole, must_fit=False)
        self.span = time_window(whole.times, whole.sfreq, *analysis.extent)
        self.sensors = sensors = whole.during(self.span)
        self.search = search_among(analysis, sensors.info, sensors.times)
        check_memory(_work(sensors.data, analysis), "Cross-fitting these epochs")
        self._originals = originals(whole.data)
        self.labels = Labels.of(epochs, analysis, self._originals)
        self.screening = screening = screen(whole)
        if analysis.span == "window":
            # A trial's weight would let in what lies outside the window.
            self.screening = replace(screening, weights=~screening.is_outlier * 1.0)
        if analysis.contrast is not None:
            check_estimable(self.labels.true, self.screening.weights)
        self.residuals = Residuals.around(sensors.data, ~screening.is_outlier)
        self._whole_shapes = templates.agreeing_with(whole)
        self.shapes = self._whole_shapes[..., self.span]
        recipe = analysis.recipe(sensors, templates.cancels_eyes)
        self.space = check_templates(
            self.shapes, templates.names, sensors, recipe, self.residuals
        )
        self.recipe = recipe.within(self.space, self.shapes)

    @property
    def measured(self) -> Array:
        """The given templates that are measured."""
        return self.shapes[: self.analysis.templates.n_measured]

    def targets(self) -> Targets:
        """Return what the filters pass, cancel and forgive."""
        analysis, count = self.analysis, len(self.measured)
        measured = None if analysis.shapes_by_labels else self._whole_shapes[:count]
        nulls = self._whole_shapes[count:]
        targets = analysis.targets(measured, nulls, self.whole.times, self.space)
        return replace(targets, fixed=targets.fixed[..., self.span])

    def trials(self, keep_details: bool) -> Trials:
        """Return what is known before scoring, and warn of labels that were seen."""
        whole, analysis, labels = self.whole, self.analysis, self.labels.true
        sides, is_outlier = sides_of(labels), self.screening.is_outlier
        seen = analysis.templates.fingerprints
        if len(self.shapes):
            seen = seen + provenance.of_handmade(whole, self._whole_shapes, sides)
        warn_of_copies(whole.data, self._originals)
        rows = trial_rows(self.epochs, analysis.contrast, labels, is_outlier)
        averages = fingerprint = None
        if keep_details:
            factors = condition_factors(
                rows["condition"], labels, ~is_outlier, analysis.contrast
            )
            averages = Averages.of(whole, self._sites, factors)
        if keep_details and analysis.shapes_by_labels and labels.is_inside.any():
            fingerprint = provenance.fingerprint(
                whole, np.flatnonzero(labels.is_inside)
            )
        return Trials(
            rows,
            self.labels,
            is_outlier,
            trial_energy(self.residuals, whole.types),
            len(whole.names),
            self.space.rank,
            warn_if_seen(whole, seen, "The template"),
            self._difference_wave(sides),
            self._eog_means(),
            averages,
            fingerprint,
            **overlap_facts(whole, self.labels.values, analysis.tmax),
        )

    def _difference_wave(self, sides: Array) -> Sensors | None:
        """Return the contrast's wave, if a template given to a group might hold it."""
        codes = self.epochs.events[:, 2]
        if not sides.any() and len(np.unique(codes)) == 2:
            sides = np.where(codes == codes.max(), 1, -1)
        if self.analysis.learns_template or not sides.any():
            return None
        wave = difference_waves(self.whole.data, sides[None])
        return replace(self.whole, data=wave, inst=None)

    def _eog_means(self) -> dict[str, Array]:
        """Return each EOG channel's mean over the window, in each trial."""
        info, analysis = self.epochs.info, self.analysis
        names = [] if analysis.contrast is None else eog_names(info)
        if not names:
            return {}
        window = time_window(
            self.whole.times, self.whole.sfreq, analysis.tmin, analysis.tmax
        )
        samples = self.epochs.get_data(copy=False)[
            :, channels.indices(info, names), window
        ]
        return dict(zip(names, np.real(samples).mean(axis=2).T, strict=True))

    def window_mean(self, templates: Array | None) -> tuple[Array, str]:
        """Average the user's window; what they left open, each fold's template sets.

        The type of the channels comes back too.
        """
        analysis, sites = self.analysis, self._sites.during(self.span)
        means, rows = np.empty(len(sites.data)), np.arange(len(sites.names))
        for fold, (_, test) in enumerate(splits(self.labels.folds)):
            samples = self.search.window
            if templates is not None and analysis.tmin is analysis.tmax is None:
                samples = window_mean.default_window(
                    templates[fold], self.sensors.types
                )
            if templates is not None and analysis.roi is None:
                rows = window_mean.default_region(templates[fold], sites.types, samples)
            means[test] = sites.data[test[:, None], rows, samples].mean(axis=(1, 2))
        return means, str(sites.types[rows][0])

    @cached_property
    def _sites(self) -> Sensors:
        """The epochs at ``roi``, even where a template lacks it; or at all channels."""
        if self.analysis.roi is None:
            return self.whole
        with collect_warnings():
            picked = channels.pick_names(self.epochs.info, self.analysis.picks)
        whole = self.whole
        info = whole.info
        if len(picked) > len(whole.names):
            info = channels.projected_info(self.epochs.info, picked)
        names = np.array(info.ch_names)[region(info, self.analysis.roi)]
        return without_flat(unwrap(self.epochs, names=names.tolist()))


def search_among(analysis: Analysis, info: mne.Info, times: Array) -> Search:
    """Return the component's channels and times. A given template may lack ``roi``."""
    try:
        return analysis.search(info, times)
    except ValueError:
        if analysis.learns_template or analysis.roi is None:
            raise
        return replace(analysis, roi=None).search(info, times)


def _work(trials: Array, analysis: Analysis) -> int:
    """Return the bytes that cross-fitting needs, beside the trials."""
    n_trials, n_features = len(trials), trials[0].size
    copies = 1.5 if analysis.adapts else 2
    return int(copies * trials.nbytes + 8 * 6 * min(n_trials, n_features) ** 2)
