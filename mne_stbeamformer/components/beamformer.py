"""A fitted spatio-temporal filter, and its file."""

from dataclasses import dataclass
from typing import Any

import mne

from .._io.storage import read_record, write_record
from .._mne import provenance
from .._mne.baselines import UNKNOWN, Baseline
from .._mne.info_text import info_from_text, info_to_text
from .._mne.results import as_evoked
from .._mne.times import span
from .._runtime.files import PathLike
from .._runtime.summaries import Summary
from ..core.typing import Array
from .math.fitted_trials import FittedTrials

__all__ = ["STBeamformer", "read_st_lcmv"]

FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False, repr=False)
class STBeamformer(Summary):
    """Spatio-temporal filters, one per component. :func:`make_st_lcmv` makes them.

    Attributes
    ----------
    weights, template : mne.Evoked
        The weights and the template, if there is one component.
    info : mne.Info
        The channels that the filters need, and the sampling rate.
    times : ndarray, shape (n_times,)
        The times that they cover, in seconds.
    names : list of str
        The components.
    weight_data, template_data : ndarray, shape (n_components, n_channels, n_times)
        The filters and their templates, as arrays.
    null_names : list of str
        The templates that are cancelled and not measured.
    settings : dict
        The ``method``, ``cov``, ``center``, ``rank``, ``tolerance`` and ``n_epochs`` of
        the fit.
    fingerprints : list of str
        What identifies the trials whose labels the filters have seen.
    baseline : tuple of float | None | "unknown"
        The baseline correction of the epochs that they were fitted on.

    See Also
    --------
    make_st_lcmv, apply_st_lcmv, read_st_lcmv

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(100, rng=0)
    >>> filters = stb.make_st_lcmv(person.epochs, person.template, verbose=False)
    >>> filters.weights.data.shape
    (32, 51)
    """

    info: mne.Info
    times: Array
    names: list[str]
    weight_data: Array
    template_data: Array
    null_names: list[str]
    settings: dict[str, Any]
    fingerprints: list[str]
    # Filters from version 0.1, in files or pickles, have neither.
    baseline: Baseline = UNKNOWN
    _fitted: FittedTrials | None = None

    @property
    def ch_names(self) -> list[str]:
        """The channels that the filters need."""
        return list(self.info.ch_names)

    @property
    def weights(self) -> mne.Evoked:
        """The weights of the only component; see :meth:`get_weights`."""
        return self.get_weights()

    @property
    def template(self) -> mne.Evoked:
        """The template of the only component; see :meth:`get_template`."""
        return self.get_template()

    def get_weights(self, name: str | None = None) -> mne.Evoked:
        """Return a filter's weights, per volt or tesla.

        Weights also cancel noise, so they do not show where the component is.

        Parameters
        ----------
        name : str | None
            The component, if there are several.

        Returns
        -------
        weights : mne.Evoked
            A copy of the weights.
        """
        return self._evoked(self.weight_data, name)

    def get_template(self, name: str | None = None) -> mne.Evoked:
        """Return a template, on the filter's channels and times.

        Parameters
        ----------
        name : str | None
            The component, if there are several.

        Returns
        -------
        template : mne.Evoked
            A copy of the template.
        """
        template = self._evoked(self.template_data, name)
        provenance.stamp(template.info, self.fingerprints)
        return template

    def plot(self, *, show: bool = True) -> Any:
        """Draw each component's template and weights, over time and on the scalp.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from .figures import plot_filters

        pairs = {n: (self.get_template(n), self.get_weights(n)) for n in self.names}
        return plot_filters(pairs, show=show)

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write the filters to an HDF5 file, for :func:`read_st_lcmv`.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``-stlcmv.h5``.
        overwrite : bool
            Whether to replace a file that exists. If writing fails, it stays whole.
        """
        fields = {**vars(self), "info": info_to_text(self.info)}
        fitted = fields.pop("_fitted", None)
        fields |= {"baseline": self.baseline, "fitted": fitted and vars(fitted)}
        write_record(fname, "STBeamformer", FORMAT_VERSION, fields, overwrite)

    def _evoked(self, arrays: Array, name: str | None) -> mne.Evoked:
        if name is None and len(self.names) == 1:
            name = self.names[0]
        if name not in self.names:
            raise ValueError(
                f"Name one of the components {self.names} in get_weights() or "
                f"get_template(); got {name!r}."
            )
        return as_evoked(arrays[self.names.index(name)], self.info, self.times[0], name)

    def _summary(self) -> dict[str, str]:
        settings = self.settings
        nulls = {"Cancelled": ", ".join(self.null_names)} if self.null_names else {}
        return {
            "Components": ", ".join(self.names),
            **nulls,
            "Channels": f"{len(self.ch_names)}, of rank {settings['rank']}",
            "Times": f"{span(self.times)} at {self.info['sfreq']:g} Hz",
            "Method": f"{settings['method']}, cov={settings['cov']}",
            "Fitted on": f"{settings['n_epochs']} epochs, center={settings['center']}",
        }


def read_st_lcmv(fname: PathLike) -> STBeamformer:
    """Read filters that :meth:`STBeamformer.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    filters : STBeamformer
        The filters. Files of every earlier version open.

    See Also
    --------
    make_st_lcmv, apply_st_lcmv

    Examples
    --------
    >>> import tempfile, mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(100, rng=0)
    >>> filters = stb.make_st_lcmv(person.epochs, person.template, verbose=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     filters.save(f"{folder}/n400-stlcmv.h5")
    ...     stb.read_st_lcmv(f"{folder}/n400-stlcmv.h5").names
    ['component']
    """
    return read_record(fname, "STBeamformer", FORMAT_VERSION, _build)


def _build(fields: dict[str, Any]) -> STBeamformer:
    fields = {**fields, "info": info_from_text(fields["info"])}
    fitted = fields.pop("fitted", None)
    filters = STBeamformer(**fields, _fitted=fitted and FittedTrials(**fitted))
    shape = (len(filters.names), len(filters.ch_names), len(filters.times))
    if not filters.weight_data.shape == filters.template_data.shape == shape:
        raise ValueError("The arrays do not match the channels and times.")
    return filters
