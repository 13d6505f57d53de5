"""A fitted dynamic beamformer, and its files."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._io import storage
from .._mne.sensors import Instance, Sensors
from .._mne.times import check_rate
from .._runtime.files import PathLike
from .._runtime.messages import check_option
from .._runtime.summaries import Summary
from ..core.typing import Array
from ._records import geometry_fields, read_geometry
from .inputs.estimates import Estimate, Estimates, SourceLayout
from .inputs.forward import SensorFrame, runs
from .math import maps
from .math.ar_smoother import Dynamics, estimate_states
from .math.filters import apply_right
from .math.forgiving import Forgiving
from .math.spectral.bands import centres
from .math.spectral.model import SpectralModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["DynamicBeamformer", "read_dynamic_beamformer"]

_KIND, _FORMAT_VERSION = "DynamicBeamformer", 2
# Chance alone removes up to about a tenth of the noise somewhere in a head.
NOTICEABLE = 0.2
# Takes centred (trials, channels, times) data, and gives (trials, rows, times) with
# the sources' means put back.
_Estimator = Callable[[Array, slice], Array]


@dataclass(frozen=True, repr=False, eq=False)
class DynamicBeamformer(Summary):
    """Spatial filters, with the fitted dynamics of each source.

    Get one from :func:`dynamic_beamformer` with ``return_model=True``, or from
    :func:`read_dynamic_beamformer`.

    See Also
    --------
    dynamic_beamformer : The method, with its reference and an example.
    """

    _frame: SensorFrame
    _layout: SourceLayout
    _weights: Array
    _mean: Array
    _dynamics: SpectralModel | Dynamics
    _sfreq: float
    _noise_model: str
    _causal: bool
    _forgiving: Forgiving | None = None

    @property
    def ch_names(self) -> list[str]:
        """The channels that the model needs."""
        return list(self._frame.names)

    @property
    def weights(self) -> Array:
        """The LCMV filters, of shape (sources × orientations, channels).

        They include whitening, projectors and the average reference. Their output is
        the plain beamformer's, with nothing smoothed or forgiven.
        """
        return self._weights.copy()

    def get_map(self, parameter: str) -> Estimate:
        """Return one property of every source, ready for MNE's source plots.

        Parameters
        ----------
        parameter : str
            One of these:

            ``"power"``
                The variance of the spatial filter's output: the map to localise with.
                It is LCMV's, unless ``weight_norm`` is None.
            ``"source_variance"``, ``"noise_variance"``, ``"snr"``
                Its two parts, and their ratio.
            ``"frequency"``, ``"bandwidth"``
                The centre of the strongest rhythm and its full width at half height,
                in hertz. Without a rhythm: 0, and the frequency below which half of
                the source's power lies.
            ``"standard_error"``
                How far a sample of the estimate typically is from the source, in the
                estimate's unit.
            ``"noise_removed"``
                By how much the smoother lowers the noise's share of the time course,
                from 0 (it found nothing to use) to 1 (no noise is left).
            ``"cancellation"``
                The share of the variance that LCMV cancels and ``tolerance`` gives
                back. Where these two are 0, the estimate is LCMV's.
            ``"ar_coefficient"``, ``"innovation_variance"``
                The correlation of each of the source's samples with the one before,
                and the variance that this leaves unexplained.

            Over three orientations, variances are summed, the two shares are those of
            the orientation that gains most, and the others are averaged with the source
            variances as weights.

        Returns
        -------
        stc : mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
            The map, with one time point.
        """
        check_option("parameter", parameter, (*maps.NAMES, "cancellation"))
        return self._layout.wrap(self._map(parameter)[:, None])

    @mne.verbose
    def apply(
        self,
        inst: Instance,
        *,
        causal: bool | None = None,
        return_generator: bool = False,
        verbose: bool | str | int | None = None,
    ) -> Estimates:
        """Estimate the sources of new data, without fitting again.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs | mne.io.Raw
            Data with the model's channels and sampling rate. They should be as noisy
            as those that it was fitted on: fit again for an average of the epochs.
        causal : bool | None
            Whether to use past samples only. By default, as when the model was fitted.
        return_generator : bool
            For Epochs, yield the estimates one by one.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        stc : source estimate | list | generator
            As from :func:`dynamic_beamformer`.
        """
        self._layout.check_room(inst, return_generator)
        check_rate(inst.info["sfreq"], self._sfreq, "The dynamic beamformer")
        causal = self._causal if causal is None else causal
        return self._estimate(self._frame.read(inst), causal, return_generator)

    def plot(
        self, source: int | None = None, *, ax: "Axes | None" = None, show: bool = True
    ) -> "Figure":
        """Draw the spectra of one beamformer's output, its noise, and what is kept.

        Parameters
        ----------
        source : int | None
            The source's row in the estimate. By default, the one of most power.
        ax : matplotlib.axes.Axes | None
            The axes to draw in.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The spectra, summed over the source's orientations.
        """
        from .figures import plot_source_spectra

        n_locations, fit = self._layout.n_locations, self._dynamics
        if source is None:
            source = int(self.get_map("power").data.argmax())
        if source not in range(n_locations):
            raise ValueError(
                f"source must be a row of the estimate, from 0 to {n_locations - 1}; "
                f"got {source!r}."
            )
        edges = maps.band_edges_of(fit)
        spectra = maps.spectra(fit, centres(edges)).reshape(
            3, n_locations, -1, len(edges) - 1
        )
        densities = 2 / self._sfreq * spectra[:, int(source)].sum(axis=1)
        frequencies = self._sfreq * centres(edges)
        return plot_source_spectra(frequencies, densities, f"Source {source}", ax, show)

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write an HDF5 file for :func:`read_dynamic_beamformer`.

        Parameters
        ----------
        fname : path-like
            The file, usually ending in ``.h5``.
        overwrite : bool
            Whether to replace a file that exists.
        """
        is_spectral = isinstance(self._dynamics, SpectralModel)
        fields = geometry_fields(self._frame, self._layout) | {
            "weights": self._weights,
            "mean": self._mean,
            "spectra" if is_spectral else "first_order": asdict(self._dynamics),
            "sfreq": float(self._sfreq),
            "noise_model": self._name_of_noise_model,
            "causal": self._causal,
            "forgiving": None if self._forgiving is None else asdict(self._forgiving),
        }
        storage.write_record(fname, _KIND, _FORMAT_VERSION, fields, overwrite)

    @property
    def _name_of_noise_model(self) -> str:
        # What version 0.1 pickled as "fitted" is white noise.
        is_old = isinstance(self._dynamics, Dynamics) and self._noise_model == "fitted"
        return "white" if is_old else self._noise_model

    def _map(self, parameter: str) -> Array:
        n_locations = self._layout.n_locations
        if parameter == "cancellation":
            values = np.zeros(n_locations)
            if self._forgiving is not None:
                values[self._forgiving.locations] = self._forgiving.cancelled
            return values
        unit = self._sfreq if parameter in ("frequency", "bandwidth") else 1
        return unit * maps.location_map(
            parameter, self._dynamics, n_locations, self._causal
        )

    def _count(self, parameter: str) -> int:
        """Return how many sources have a noticeable value in a map of shares."""
        return int(np.sum(self._map(parameter) >= NOTICEABLE))

    @property
    def _filters(self) -> Array:
        """The spatial filters whose outputs are smoothed."""
        if self._forgiving is None:
            return self._weights
        return self._forgiving.replacing(self._weights)

    def _estimate(self, sensors: Sensors, causal: bool, lazily: bool) -> Estimates:
        segments = runs(sensors, skip_bad=False)
        if isinstance(self._dynamics, SpectralModel):
            estimator = self._by_spectra(self._dynamics, segments, causal)
        else:
            estimator = self._by_recursion(self._dynamics, segments, causal)

        def compute(trials: slice, rows: slice) -> Array:
            return estimator(sensors.data[trials] - self._mean[:, None], rows)

        return self._layout.estimates(sensors, compute, lazily)

    def _by_spectra(
        self, fit: SpectralModel, segments: list[slice], causal: bool
    ) -> _Estimator:
        smoother, scale = fit.smoother(causal)
        weights, levels = scale[:, None] * self._filters, self._filters @ self._mean

        def estimator(centred: Array, rows: slice) -> Array:
            values = np.empty((len(centred), len(weights[rows]), centred.shape[2]))
            for run in segments:
                smoother[rows].estimate(
                    weights[rows], centred[..., run], values[..., run], levels[rows]
                )
            return values

        return estimator

    def _by_recursion(
        self, fit: Dynamics, segments: list[slice], causal: bool
    ) -> _Estimator:
        def estimator(centred: Array, rows: slice) -> Array:
            # Time comes first, so that each step of the recursion reads one run.
            values = apply_right(centred.transpose(2, 0, 1), self._weights[rows].T)
            steps = values[:, 0] if values.shape[1] == 1 else values
            estimate_states(steps, fit[rows], segments, causal)
            values += self._weights[rows] @ self._mean
            return values.transpose(1, 2, 0)

        return estimator

    def _summary(self) -> dict[str, str]:
        rhythmic = np.count_nonzero(self.get_map("frequency").data)
        return {
            "Sources": f"{self._layout.n_locations} ({self._layout.kind})",
            "Channels": f"{len(self.ch_names)} (rank {len(self._frame.whitener)})",
            "Sampling rate": f"{self._sfreq:g} Hz",
            "Noise model": self._name_of_noise_model,
            "Estimate": "causal filter" if self._causal else "smoother",
            "Sources with a rhythm": str(rhythmic),
            "Sources with less noise": str(self._count("noise_removed")),
            "Sources saved from cancellation": str(self._count("cancellation")),
        }


def read_dynamic_beamformer(fname: PathLike) -> DynamicBeamformer:
    """Read a file that :meth:`DynamicBeamformer.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    model : DynamicBeamformer
        The model, which needs no forward model to be applied.

    See Also
    --------
    dynamic_beamformer : Fit a model.

    Examples
    --------
    >>> import tempfile
    >>> import mne, numpy as np, mne_stbeamformer as stb
    >>> montage = mne.channels.make_standard_montage("biosemi16")
    >>> info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    >>> src = mne.setup_volume_source_space(pos={"rr": np.eye(3) / 20, "nn": np.eye(3)})
    >>> forward = mne.make_forward_solution(info, None, src, mne.make_sphere_model())
    >>> rhythm = 1e-8 * forward["sol"]["data"][:, [8]] * np.sin(0.6 * np.arange(900))
    >>> noise = np.random.default_rng(0).normal(0, 1e-6, (16, 900))
    >>> raw = mne.io.RawArray(rhythm + noise, info)
    >>> _, model = stb.dynamic_beamformer(raw, forward, return_model=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/model.h5")
    ...     again = stb.read_dynamic_beamformer(f"{folder}/model.h5")
    >>> np.allclose(again.apply(raw).data, model.apply(raw).data, atol=0)
    True
    """
    return storage.read_record(fname, _KIND, _FORMAT_VERSION, _from_fields)


def _from_fields(fields: dict[str, Any]) -> DynamicBeamformer:
    return DynamicBeamformer(
        *read_geometry(fields),
        fields["weights"],
        fields["mean"],
        SpectralModel(**fields["spectra"])
        if "spectra" in fields
        else Dynamics(**fields["first_order"]),
        fields["sfreq"],
        fields["noise_model"],
        fields["causal"],
        Forgiving(**forgiving) if (forgiving := fields.get("forgiving")) else None,
    )
