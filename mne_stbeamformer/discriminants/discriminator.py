"""The fitted discriminating component, and its file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from sklearn.metrics import roc_curve

from .._io import storage
from .._mne.agreement import UNKNOWN, Baseline
from .._mne.info_text import info_from_text, info_to_text
from .._mne.results import as_evoked
from .._mne.times import time_window
from .._runtime.files import PathLike
from .._runtime.summaries import Summary
from ..core.nulls import null_pvalues, null_threshold
from ..core.roc import hit_rates, roc_area
from ..core.typing import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Discriminator", "read_discriminator"]

_KIND, _FORMAT_VERSION = "Discriminator", 2
_MAPS = ("weights", "projection")
_ARRAYS = ("times", "time_courses", "labels", "selection", "null_az")
_NUMBERS = ("intercept", "tmin", "tmax", "alpha")


@dataclass(frozen=True, repr=False, eq=False)
class Discriminator(Summary):
    """A weighted sum of sensors that tells two conditions apart.

    Make one with :func:`make_discriminator`. The component is in log-odds for the
    first condition, with both taken as equally likely.

    A group's result also has ``people``, a dict of each person's own result, and
    ``failures``, which says who was left out and why. Its ``az``, ``accuracy``, ``roc``
    and maps are means over people, and its ``pvalue`` tests ``tvalue``, Student's t of
    their Az. :doc:`/methods/discriminator` has the details.

    Attributes
    ----------
    weights : mne.Evoked
        The weight of each channel, per volt or tesla, at one time point. Weights also
        cancel noise, so they are not a scalp map.
    intercept : float
        What is added to the weighted sum.
    projection : mne.Evoked
        The component's scalp map in the fitted epochs; see :func:`sensor_projection`.
    contrast : tuple of str
        The names of the two conditions.
    tmin, tmax : float
        The first and last sample of the window, in seconds.
    times : ndarray, shape (n_times,)
        The times of the whole epoch, in seconds.
    time_courses : ndarray, shape (n_trials, n_times)
        The component in each epoch of the contrast, from a fit without that epoch.
        All folds share one zero, so a change over trials keeps its size.
    labels : ndarray of bool, shape (n_trials,)
        Whether each of those epochs belongs to the first condition.
    selection : ndarray of int, shape (n_trials,)
        Their entries in ``epochs.selection``.
    null_az : ndarray, shape (n_permutations,)
        Another name for ``null_distribution``.
    alpha : float
        The significance level of ``threshold``.
    fingerprint : str
        A few samples of each fitted trial, by which those trials are recognised.
    reg : float | None
        The penalty of ``weights``. None in a file of version 0.1.
    baseline : tuple | None | "unknown"
        The baseline interval of the fitted epochs, which new epochs are given too.

    See Also
    --------
    make_discriminator, apply_discriminator, read_discriminator
    """

    weights: mne.Evoked
    intercept: float
    projection: mne.Evoked
    contrast: tuple[str, str]
    tmin: float
    tmax: float
    times: Array
    time_courses: Array
    labels: Array
    selection: Array
    null_az: Array
    alpha: float
    fingerprint: str
    reg: float | None = None
    baseline: Baseline = UNKNOWN

    @property
    def null_distribution(self) -> Array:
        """Az for each permutation of the labels."""
        return self.null_az

    @property
    def scores(self) -> Array:
        """Each trial's held-out mean over the window."""
        sfreq = self.weights.info["sfreq"]
        window = time_window(self.times, sfreq, self.tmin, self.tmax)
        return self.time_courses[:, window].mean(axis=1)

    @property
    def az(self) -> float:
        """The area under the ROC curve of the held-out scores."""
        return float(roc_area(self.labels, self.scores))

    @property
    def roc(self) -> tuple[Array, Array, Array]:
        """The false-positive rates, the true-positive rates and their thresholds."""
        return roc_curve(self.labels, self.scores)

    @property
    def accuracy(self) -> float:
        """The held-out fraction correct, averaged over the two conditions."""
        return float(np.mean(hit_rates(self.labels, self.scores)))

    @property
    def threshold(self) -> float | None:
        """The Az above which p is at most ``alpha``; None without permutations."""
        return null_threshold(self.null_az, self.alpha) if len(self.null_az) else None

    @property
    def pvalue(self) -> float | None:
        """The one-sided p-value of Az; None without permutations."""
        return float(null_pvalues(self.null_az, self.az)) if len(self.null_az) else None

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the held-out time courses, their averages, the scalp map and the ROC.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure, with one scalp map for each sensor type.
        """
        from .figures.discriminator import plot_discriminator

        return plot_discriminator(
            self.projection,
            times=self.times,
            courses=self.time_courses,
            labels=self.labels,
            row="trial",
            names=self.contrast,
            window=(self.tmin, self.tmax),
            curves=[self.roc[:2]],
            az=self.az,
            pvalue=self.pvalue,
            show=show,
        )

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write an HDF5 file for :func:`read_discriminator`.

        Parameters
        ----------
        fname : path-like
            The file, usually ending in ``.h5``.
        overwrite : bool
            Whether to replace a file that exists.
        """
        fields: dict[str, Any] = {name: getattr(self, name) for name in _ARRAYS}
        fields |= {name: float(getattr(self, name)) for name in _NUMBERS}
        fields |= {name: _map_fields(getattr(self, name)) for name in _MAPS}
        fields |= {"contrast": list(self.contrast), "fingerprint": self.fingerprint}
        fields |= {"reg": self.reg, "baseline": self.baseline}
        storage.write_record(fname, _KIND, _FORMAT_VERSION, fields, overwrite)

    def _summary(self) -> dict[str, str]:
        first, second = self.contrast
        test = f", p = {self.pvalue:.3g}" if len(self.null_az) else ""
        return {
            "Contrast": f"{first} ({self.labels.sum()}) against {second} "
            f"({np.sum(~self.labels)})",
            "Window": f"{self.tmin:.4g} to {self.tmax:.4g} s",
            "Channels": str(len(self.weights.ch_names)),
            "Held out": f"Az = {self.az:.3f}{test}",
        }


def read_discriminator(fname: PathLike) -> Discriminator:
    """Read a file that :meth:`Discriminator.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    discriminator : Discriminator
        The component, with its cross-validation results.

    See Also
    --------
    make_discriminator

    References
    ----------
    Parra et al. (2002). Linear spatial integration for single-trial detection in
    encephalography. NeuroImage, 17, 223-230.

    Examples
    --------
    >>> import tempfile
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> contrast = ("present", "absent")
    >>> found = stb.make_discriminator(epochs, contrast, tmin=0.35, tmax=0.45)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     found.save(f"{folder}/found.h5")
    ...     print(stb.read_discriminator(f"{folder}/found.h5").contrast)
    ('present', 'absent')
    """
    return storage.read_record(fname, _KIND, _FORMAT_VERSION, _from_fields)


def _map_fields(evoked: mne.Evoked) -> dict[str, Any]:
    return {
        "data": evoked.data,
        "info": info_to_text(evoked.info),
        "time": float(evoked.times[0]),
        "comment": evoked.comment,
        "nave": int(evoked.nave),
    }


def _from_fields(fields: dict[str, Any]) -> Discriminator:
    values: dict[str, Any] = {name: np.asarray(fields[name]) for name in _ARRAYS}
    values |= {name: float(fields[name]) for name in _NUMBERS}
    for name in _MAPS:
        saved = fields[name]
        info = info_from_text(saved["info"])
        values[name] = as_evoked(
            saved["data"], info, saved["time"], saved["comment"], saved["nave"]
        )
    if values["time_courses"].shape != (len(values["labels"]), len(values["times"])):
        raise ValueError("The time courses do not match the labels and times.")
    first, second = fields["contrast"]
    values |= {"contrast": (first, second), "fingerprint": fields["fingerprint"]}
    values |= {name: fields[name] for name in ("reg", "baseline") if name in fields}
    return Discriminator(**values)
