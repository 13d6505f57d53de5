"""Load, template, filter, score: everyone's amplitudes, and then their table."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._io.joins import Table, check_people, group_table, join_participants, load_table
from .._io.people import subject_numbers
from .._mne import channels
from .._mne.sensors import Sensors
from .._mne.tables import ADDED, named_freely
from .._mne.templates import resampled
from .._runtime.messages import listing, warn
from ..components.artefacts import warn_of_outliers
from ..core.seen import is_own_contrast
from ..core.typing import Array
from .adapted import AdaptedScorer
from .analysis import Analysis
from .cohort import Cohort
from .fixed import FixedScorer
from .learned import Learned
from .scale import Scale
from .table import Component, PersonResult

Scorer: TypeAlias = AdaptedScorer | FixedScorer

GRAND_AVERAGE = (
    "The template has seen the labels of these people: it is the grand average of "
    "their own contrast. Leave it out, and each person gets the others' template."
)
_NEW_COLUMNS = tuple(
    ADDED + name
    for name in ("onset", "outlier", "contrast_", "absolute_amplitude", "window_ampl")
)
_OUTLIERS = (
    "They shape no template, filter or permutation test. Their own amplitudes mean "
    "little: leave them out of your statistics, with table[~table['outlier']]."
)


@dataclass(frozen=True)
class Measurement:
    """Every person's result: all that a study knows, without its trials.

    A person alone is keyed None, and may have a ``name``. ``templates`` holds each
    component's common template, and ``scales`` what turns it into volts. ``warnings``
    and ``failures`` are by person.
    """

    analysis: Analysis
    results: dict[Any, PersonResult]
    templates: dict[str, Sensors]
    scales: dict[str, Scale]
    learned: Learned | None
    participants: pd.DataFrame | None
    is_group: bool
    name: Any
    warnings: dict[Any, list[str]]
    failures: dict[Any, str]

    @cached_property
    def subjects(self) -> Array:
        """A number for each recording, which a person's visits share."""
        return subject_numbers(self.results)

    @property
    def n_seen(self) -> int:
        """How many of the trials a given template has seen the labels of."""
        return sum(result.trials.n_seen for result in self.results.values())

    @property
    def is_corrected(self) -> bool:
        """Whether any trials are corrected for overlap, and so not exchangeable."""
        return any(result.trials.is_corrected for result in self.results.values())

    @property
    def fingerprints(self) -> list[str]:
        """What identifies the trials whose labels the templates have seen."""
        own = [result.trials.fingerprint for result in self.results.values()]
        return [*filter(None, own), *self.analysis.templates.fingerprints]

    def first(self, component: str) -> Component:
        """Return a component in the first person."""
        return next(iter(self.results.values())).components[component]

    def table(self, in_volts: bool = False) -> pd.DataFrame:
        """Return one row per epoch; ``in_volts`` adds ``window_amplitude``."""
        scales = {k: own.factor for k, own in self.scales.items()} if in_volts else {}
        tables = {name: own.table(scales) for name, own in self.results.items()}
        table = group_table(tables) if self.is_group else tables[None]
        table = join_participants(table, self.participants, self.name)
        table = named_freely(
            table, [c for c in table if str(c).startswith(_NEW_COLUMNS)]
        )
        first = {name: self.first(name) for name in self.analysis.components}
        table.attrs = {
            "units": {k: channels.si_unit(own.kind) for k, own in first.items()},
            "window_units": {
                k: channels.si_unit(own.window_kind) for k, own in first.items()
            },
            "failures": dict(self.failures),
        }
        return table


def measure(
    cohort: Cohort, participants: Table | None = None, keep_details: bool = True
) -> tuple[Measurement, Scorer]:
    """Measure one person or a group. The scorer can do so again for other labels.

    Each person's templates and averages take memory, so only the details ask for them.
    """
    analysis, participants = cohort.analysis, load_table(participants)
    if cohort.is_group:
        check_people(cohort.people, participants)
    scorer = (AdaptedScorer if analysis.adapts else FixedScorer)(cohort, keep_details)
    results, templates, learned = scorer.measure()
    results = announced(cohort, results)
    scales = {
        key: Scale.of(results, key, own, analysis) for key, own in templates.items()
    }
    about = cohort.is_group, cohort.name, cohort.runner.warnings, cohort.runner.failures
    measurement = Measurement(
        analysis, results, templates, scales, learned, participants, *about
    )
    return measurement, scorer


def announced(
    cohort: Cohort, results: dict[Any, PersonResult]
) -> dict[Any, PersonResult]:
    """Give the warnings about people, and mark their trials if a template saw them."""
    cohort.runner.announce()
    counts = {name: int(own.trials.is_outlier.sum()) for name, own in results.items()}
    warn_of_outliers(counts, _OUTLIERS)
    _warn_of_mixed_units(results, cohort.analysis)
    waves = [own.trials.wave for own in results.values() if not own.trials.n_seen]
    if is_seen := is_grand_average(cohort.analysis, waves):
        warn(GRAND_AVERAGE)
    for name, own in results.items():
        n_seen = len(own.trials.rows) if is_seen else own.trials.n_seen
        results[name] = replace(
            own, trials=replace(own.trials, n_seen=n_seen, wave=None)
        )
    return results


def _warn_of_mixed_units(results: dict[Any, PersonResult], analysis: Analysis) -> None:
    people = {name: [*own.components.values()] for name, own in results.items()}
    if len({tuple(c.kind for c in components) for components in people.values()}) > 1:
        warn(
            "People have different sensor types, so peak_amplitude and window_mean mix "
            "units. Use amplitude, or pick one type."
        )
    # Pooling people has said so already.
    if analysis.learns_template or analysis.adapts:
        return
    noise = {name: np.median(np.abs(own[0].amplitude)) for name, own in people.items()}
    usual = np.quantile(list(noise.values()), 0.5, method="lower")
    if odd := [
        n for n, size in noise.items() if not usual / 300 <= size <= usual * 300
    ]:
        warn(
            f"The amplitudes of subject {listing(odd)} are hundreds of times larger or "
            "smaller than the rest. Check their units."
        )


def is_grand_average(analysis: Analysis, waves: list[Sensors | None]) -> bool:
    """Say whether a handmade template is the mean of these people's waves."""
    known = [wave for wave in waves if wave is not None]
    if len(known) < 2:
        return False
    first = known[0]
    names = [n for n in first.names if all(n in wave.names for wave in known)]
    if not names:
        return False
    people, templates = (
        np.concatenate([resampled(s, names, first.times, first.sfreq) for s in group])
        for group in (known, analysis.templates.sensors)
    )
    types = first.types[np.isin(first.names, names)]
    # With their negatives as a second class, people's mean becomes a contrast.
    classes = np.repeat([1, -1], len(people))
    return is_own_contrast(templates, np.concatenate([people, -people]), classes, types)
