"""The discriminators of a group: their means, and a test over people."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from scipy.interpolate import make_interp_spline

from .._io.people import subject_means
from .._mne.results import as_evoked
from .._runtime.files import PathLike
from ..core.nulls import null_pvalues, null_threshold, standard_error
from ..core.typing import Array
from .discriminator import Discriminator
from .group import (
    NO_TEST,
    Maps,
    describe,
    shared_times,
    shares_of_mean,
    warn_if_alone,
)
from .math.group_az import recombined_maxima, t_above_chance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_RATES = 501


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class GroupDiscriminator(Discriminator):
    """Has the trials of one person after another, and the null distribution of t."""

    people: dict[Any, Discriminator]
    failures: dict[Any, str]

    @classmethod
    def of(
        cls,
        fits: dict[Any, tuple[Discriminator, Maps]],
        failures: dict[Any, str],
        rng: np.random.Generator,
    ) -> "GroupDiscriminator":
        """Combine people, each with their map per deviation and their weights."""
        people = {name: own[0] for name, own in fits.items()}
        each = list(people.values())
        slack = 0.499 / max(own.weights.info["sfreq"] for own in each)
        name, shared = shared_times({n: own.times for n, own in people.items()}, slack)
        usual, times = people[name], people[name].times[shared]
        shares = shares_of_mean({name: own[1] for name, own in fits.items()})
        projection, weights = shares.data.sum(axis=0)
        info, middle, count = shares.info, shares.times[0], len(shares.data)
        az = subject_means({n: [own.az, *own.null_az] for n, own in people.items()})
        if len(usual.null_az):
            warn_if_alone(people)
        intercepts = subject_means({n: own.intercept for n, own in people.items()})
        return cls(
            weights=as_evoked(weights, info, middle, "weights", count),
            intercept=float(intercepts.mean()),
            projection=as_evoked(projection, info, middle, "discriminator", count),
            contrast=usual.contrast,
            tmin=usual.tmin,
            tmax=usual.tmax,
            times=times,
            time_courses=np.concatenate([_courses_at(own, times) for own in each]),
            labels=np.concatenate([own.labels for own in each]),
            selection=np.concatenate([own.selection for own in each]),
            null_az=recombined_maxima(az[..., None], rng),
            alpha=usual.alpha,
            fingerprint="",
            people=people,
            failures=failures,
        )

    @property
    def scores(self) -> Array:
        """Each trial's held-out mean over the window, one person after another."""
        return np.concatenate([own.scores for own in self.people.values()])

    @property
    def az(self) -> float:
        """The mean of people's Az."""
        return float(self._each("az").mean())

    @property
    def accuracy(self) -> float:
        """The mean of people's accuracies."""
        return float(self._each("accuracy").mean())

    @property
    def roc(self) -> tuple[Array, Array, Array]:
        """False-positive rates, with the mean true-positive rates and thresholds."""
        rates, curves = np.linspace(0, 1, _N_RATES), {}
        for name, own in self.people.items():
            # The first point stands for a threshold above every score.
            false, true, thresholds = own.roc
            thresholds[0] = thresholds[1]
            curves[name] = [np.interp(rates, false, y) for y in (true, thresholds)]
        true, thresholds = subject_means(curves).mean(axis=0)
        return np.r_[0, rates], np.r_[0, true], np.r_[np.inf, thresholds]

    @property
    def tvalue(self) -> float | None:
        """Student's t of people's Az against a half; None for a group of one."""
        az = self._each("az")
        return float(t_above_chance(az)) if len(az) > 1 else None

    @property
    def threshold(self) -> float | None:
        """The mean Az that passes, given how much people differ."""
        if not len(self.null_az):
            return None
        critical = null_threshold(self.null_az, self.alpha)
        return float(0.5 + critical * standard_error(self._each("az")))

    @property
    def pvalue(self) -> float | None:
        """The one-sided p-value over people; None without permutations."""
        if not len(self.null_az):
            return None
        return float(null_pvalues(self.null_az, t_above_chance(self._each("az"))))

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot each person's averages and ROC curve, their means, and the mean map."""
        from .figures.discriminator import plot_discriminator

        averages = {}
        for name, own in self.people.items():
            courses = _courses_at(own, self.times)
            averages[name] = [
                courses[s].mean(axis=0) for s in (own.labels, ~own.labels)
            ]
        first, second = subject_means(averages).swapaxes(0, 1)
        return plot_discriminator(
            self.projection,
            times=self.times,
            courses=np.concatenate([first, second]),
            labels=np.repeat([True, False], len(first)),
            row="person",
            names=self.contrast,
            window=(self.tmin, self.tmax),
            curves=[own.roc[:2] for own in (self, *self.people.values())],
            az=self.az,
            pvalue=self.pvalue,
            show=show,
        )

    def save(self, fname: PathLike, *, overwrite: bool = False) -> NoReturn:
        """Refuse, because a file holds one person's weights."""
        raise TypeError(
            "A file holds one person's discriminator, and this is a group's. Save each "
            "with .people[name].save(), and the group's map with .projection.save()."
        )

    def _each(self, attribute: str) -> Array:
        return subject_means({n: getattr(p, attribute) for n, p in self.people.items()})

    def _summary(self) -> dict[str, str]:
        az, test = self._each("az"), NO_TEST
        if self.pvalue is not None:
            test = f"t = {self.tvalue:.3g}, p = {self.pvalue:.3g}"
        held_out = f"mean Az = {self.az:.3f} ({az.min():.2f} to {az.max():.2f})"
        facts = super()._summary() | {"Held out": held_out}
        return facts | describe(self.people, self.failures) | {"Test": test}


def _courses_at(person: Discriminator, times: Array) -> Array:
    degree = min(len(person.times) - 1, 1)
    return make_interp_spline(person.times, person.time_courses, degree, axis=1)(times)
