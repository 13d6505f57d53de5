"""A fitted task-specific inverse, and its files."""

from dataclasses import asdict, dataclass
from typing import Any

import mne
import numpy as np

from .._io import storage
from .._mne.copies import warn_of_copies
from .._mne.exchangeable import Blocks
from .._mne.sensors import Instance, Sensors
from .._runtime.files import PathLike
from .._runtime.memory import check_draw_memory
from .._runtime.messages import check_option, listing, logger
from .._runtime.summaries import Summary
from ..core.typing import Array, Seed
from ._arguments import check_count
from ._records import geometry_fields, read_geometry
from .inputs.designs import (
    Design,
    DesignLike,
    check_independent,
    check_varies,
    cropped,
    inside,
    loaded,
    read_design,
)
from .inputs.estimates import Estimate, Estimates, SourceLayout
from .inputs.forward import SensorFrame, good_pieces
from .math.task import design_score
from .math.task.estimates import Kernels
from .math.task.fit import Settings, TaskFit, fit_task
from .task_score import (
    DesignScore,
    choose_null,
    compare_with_null,
    trial_blocks,
    warn_of_order,
)

__all__ = ["TaskSpecificInverse", "read_task_specific_inverse"]

_KIND, _FORMAT_VERSION = "TaskSpecificInverse", 2
NORMALS = slice(2, None, 3)


@dataclass(frozen=True, repr=False, eq=False)
class TaskSpecificInverse(Summary):
    """An inverse operator that was fitted to an experimental design.

    Get one from :func:`task_specific_inverse` with ``return_model=True``, or from
    :func:`read_task_specific_inverse`. A model of Epochs or an Evoked reads new ones
    from the ``tmin`` to the ``tmax`` of its fit.

    See Also
    --------
    task_specific_inverse : The method, with its reference and an example.
    DesignScore : The result of :meth:`score`.
    """

    _frame: SensorFrame
    _layout: SourceLayout
    _rows: slice
    _gain: Array
    _settings: Settings
    _outputs: Design
    _window: tuple[float | None, float | None]
    _fit: TaskFit
    _seen: Array

    @property
    def ch_names(self) -> list[str]:
        """The channels that the model needs."""
        return list(self._frame.names)

    @property
    def output_names(self) -> list[str]:
        """The design's outputs, as ``"a - b"``, ``"column"`` or ``"column=level"``."""
        return list(self._outputs.names)

    @property
    def converged(self) -> bool:
        """Whether the solver came to rest within ``max_iter`` rounds."""
        return self._fit.converged

    @property
    def n_iter(self) -> int:
        """The number of rounds that the solver took."""
        return self._fit.n_iter

    @property
    def sparsity(self) -> float | None:
        """The lasso's relative λ, as given or cross-validated; None without a lasso."""
        return self._fit.sparsity

    def get_effect(self, output: int | str = 0) -> Estimate:
        """Return how much each source changes with one output of the design.

        Parameters
        ----------
        output : int | str
            The position or name of the output.

        Returns
        -------
        stc : source estimate
            The slope of the fitted estimate on that output with the others held fixed,
            in A·m per unit of it; for conditions, their contrast in A·m. It has one
            time point, and follows ``pick_ori``.
        """
        names = self.output_names
        index = names.index(output) if output in names else output
        if isinstance(index, str) or index not in range(-len(names), len(names)):
            raise ValueError(
                f"output must be a position among {listing(names, 30)}, or one of "
                f"those names; got {output!r}."
            )
        slopes = self._fit.effect[self._rows][:, [index]]
        return self._layout.wrap(self._layout.combine(slopes))

    @mne.verbose
    def apply(
        self,
        inst: Instance,
        design: DesignLike | None = None,
        *,
        return_generator: bool = False,
        verbose: bool | str | int | None = None,
    ) -> Estimates:
        """Estimate the sources of new data, without fitting again.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs | mne.io.Raw
            Data with the model's channels.
        design : tuple | dict | str | list | array | pandas.DataFrame | None
            Their design, which only ``method="nonlinear"`` uses. Without it, the design
            is predicted from the sensors, and the estimate is fit for decoding.
        return_generator : bool
            For Epochs, yield the estimates one by one.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        stc : source estimate | list | generator
            As from :func:`task_specific_inverse`.
        """
        self._layout.check_room(inst, return_generator, *self._window_of(inst))
        return self._estimate(*self._read(inst, design), return_generator)

    @mne.verbose
    def score(
        self,
        inst: Instance,
        design: DesignLike,
        *,
        null: str = "auto",
        blocks: Blocks = None,
        n_permutations: int = 999,
        rng: Seed = None,
        verbose: bool | str | int | None = None,
    ) -> DesignScore:
        """Test whether the model's sources predict the design of held-out data.

        The fit finds some source for any design, even in noise. Here the prediction
        comes from the sensors alone, and is compared with rearranged designs.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs | mne.io.Raw
            New data. If they hold samples that the model was fitted on, a copy of the
            model is fitted on their earlier half and scored on the later half. Samples
            that were filtered or averaged since the fit are not recognised.
        design : tuple | dict | str | list | array | pandas.DataFrame
            The design of ``inst``.
        null : "auto" | "permute" | "shift"
            Permute the epochs' designs, or shift the design circularly. ``"auto"``
            permutes if epochs differ in design. Choose ``"shift"`` for epochs whose
            design comes in blocks or drifts.
        blocks : str | array | None
            A metadata column, or a value per epoch, such as the run or the person.
            Designs are then permuted or shifted only within each block.
        n_permutations : int
            The number of rearranged designs.
        rng : int | numpy.random.Generator | None
            The seed of the rearrangements.
        verbose : bool | str | int | None
            The log level, as in MNE.

        Returns
        -------
        result : DesignScore
            The correlation and its p-value. A design with one value per epoch is
            compared with the mean prediction in each epoch.
        """
        check_option("null", null, ("auto", "permute", "shift"))
        check_count("n_permutations", n_permutations)
        sensors, values = self._read(inst, design)
        if values is None:
            raise TypeError("score() needs the design of these data; got None.")
        check_draw_memory(n_permutations, 3 * len(values))
        scored = inside(values)
        whitened, values = _good_trials(sensors, values, self._frame.whitener)
        whitened, values = whitened[scored], values[scored]
        warn_of_copies(sensors.data)
        codes = trial_blocks(sensors.inst, blocks)
        fit = self._fit
        prints = design_score.fingerprints(np.hstack(list(whitened)))
        if refitted := bool(np.isin(self._seen, prints).any()):
            logger.info("The model has seen these data: fitting it on half of them.")
            if len(values) > 1:
                later = ~design_score.first_half(values)
                earlier = whitened[~later], values[~later]
                whitened, values = whitened[later], values[later]
                scored[np.flatnonzero(scored)[~later]] = False
            else:
                half = values.shape[2] // 2
                earlier = whitened[..., :half], values[..., :half]
                whitened, values = whitened[..., half:], values[..., half:]
            fit = self._fit_again(*earlier)
        where = " in the later half of the data" if refitted else ""
        check_varies(np.hstack(list(values)), self.output_names, where)

        null = choose_null(null, values, codes[scored])
        if null == "permute":
            warn_of_order(sensors.inst, values, scored, codes)
        observed, null_scores, pvalue = compare_with_null(
            fit.decoder @ whitened, values, null, codes[scored], n_permutations, rng
        )
        correlations = dict(zip(self.output_names, observed.tolist(), strict=True))
        return DesignScore(
            float(observed.mean()), pvalue, correlations, null_scores, refitted
        )

    def save(self, fname: PathLike, *, overwrite: bool = False) -> None:
        """Write an HDF5 file for :func:`read_task_specific_inverse`.

        Parameters
        ----------
        fname : path-like
            The file, usually ending in ``.h5``.
        overwrite : bool
            Whether to replace a file that exists.
        """
        fields = geometry_fields(self._frame, self._layout) | {
            "normal_only": self._rows != slice(None),
            "gain": self._gain,
            "settings": {
                "method": self._settings.method,
                "solver": self._settings.solver,
                "lambda2": float(self._settings.lambda2),
                "max_iter": int(self._settings.max_iter),
                "sparsity": self._settings.sparsity,
                "alpha": self._settings.alpha,
            },
            "outputs": self._outputs.to_text(),
            "window": [None if t is None else float(t) for t in self._window],
            "fit": asdict(self._fit),
            "seen": self._seen,
        }
        storage.write_record(fname, _KIND, _FORMAT_VERSION, fields, overwrite)

    def _spatial_filters(self, names: list[str]) -> Array:
        """Return (outputs, channels) weights that predict the design from these."""
        weights = np.zeros((len(self.output_names), len(names)))
        columns = [names.index(name) for name in self.ch_names]
        weights[:, columns] = self._fit.decoder @ self._frame.whitener
        return weights

    def _fit_again(self, whitened: Array, values: Array) -> TaskFit:
        design = np.hstack(list(values))
        check_independent(design, self.output_names, " in the earlier half of the data")
        return fit_task(self._gain, np.hstack(list(whitened)), design, self._settings)

    def _window_of(self, inst: Instance) -> tuple[float | None, float | None]:
        return (None, None) if isinstance(inst, mne.io.BaseRaw) else self._window

    def _read(
        self, inst: Instance, design: DesignLike | None
    ) -> tuple[Sensors, Array | None]:
        inst, window = loaded(inst), self._window_of(inst)
        if design is None:
            return self._frame.read(inst, *window), None
        values = read_design(inst, design, self._outputs).values
        return self._frame.read(inst, *window), cropped(values, inst, *window)

    def _estimate(
        self, sensors: Sensors, design: Array | None, lazily: bool
    ) -> Estimates:
        fit, whitener = self._fit, self._frame.whitener
        if design is None:
            kernel = fit.kernels.through(fit.decoder) @ whitener
            offset = fit.offset + fit.kernels.design @ fit.intercept
            design = sensors.data[:, :0]
        else:
            kernel = np.hstack([fit.kernels.sensors @ whitener, fit.kernels.design])
            offset = fit.offset
            if (outside := ~inside(design)).any():
                design = design.copy()
                predicted = fit.decoder @ whitener @ sensors.data[outside]
                design[outside] = predicted + fit.intercept[:, None]
        # Design and offset ride along as channels, so the result is written only once.
        kernel = np.column_stack([kernel, offset])[self._rows]
        inputs = sensors.data, design, np.ones_like(sensors.data[:, :1])

        def compute(trials: slice, rows: slice) -> Array:
            return kernel[rows] @ np.hstack([part[trials] for part in inputs])

        return self._layout.estimates(sensors, compute, lazily)

    def _summary(self) -> dict[str, str]:
        state = "yes" if self.converged else "no"
        method = self._settings.method
        if self.sparsity is not None:
            method += f", sparsity={self.sparsity:.3g}"
        if self._settings.alpha != 1:
            method += f", alpha={self._settings.alpha:g}"
        return {
            "Method": method,
            "Outputs": listing(self.output_names),
            "Sources": f"{self._layout.n_locations} ({self._layout.kind})",
            "Channels": f"{len(self.ch_names)} (rank {len(self._frame.whitener)})",
            "Converged": f"{state}, in round {self.n_iter}" if self.n_iter else state,
        }


def _good_trials(
    sensors: Sensors, design: Array, whitener: Array
) -> tuple[Array, Array]:
    """Return whitened data and design as (trials, rows, times), less bad segments."""
    if len(design) > 1:
        return whitener @ sensors.data, design
    data, design = (np.hstack(good_pieces(sensors, v)) for v in (None, design))
    return (whitener @ data)[None], design[None]


def read_task_specific_inverse(fname: PathLike) -> TaskSpecificInverse:
    """Read a file that :meth:`TaskSpecificInverse.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    model : TaskSpecificInverse
        The model, which needs no forward model to be applied or scored.

    See Also
    --------
    task_specific_inverse : Fit a model.

    Examples
    --------
    >>> import tempfile
    >>> import mne, numpy as np, mne_stbeamformer as stb
    >>> montage = mne.channels.make_standard_montage("biosemi16")
    >>> info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    >>> src = mne.setup_volume_source_space(pos={"rr": np.eye(3) / 20, "nn": np.eye(3)})
    >>> forward = mne.make_forward_solution(info, None, src, mne.make_sphere_model())
    >>> raw = mne.io.RawArray(np.random.default_rng(0).normal(0, 1e-6, (16, 900)), info)
    >>> design = raw.get_data("Cz")[0]
    >>> _, model = stb.task_specific_inverse(raw, forward, design, return_model=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     model.save(f"{folder}/model.h5")
    ...     again = stb.read_task_specific_inverse(f"{folder}/model.h5")
    >>> np.allclose(again.apply(raw).data, model.apply(raw).data, atol=0)
    True
    """
    return storage.read_record(fname, _KIND, _FORMAT_VERSION, _from_fields)


def _from_fields(fields: dict[str, Any]) -> TaskSpecificInverse:
    tmin, tmax = fields["window"]
    return TaskSpecificInverse(
        *read_geometry(fields),
        NORMALS if fields["normal_only"] else slice(None),
        fields["gain"],
        Settings(**fields["settings"]),
        Design.from_text(fields["outputs"]),
        (tmin, tmax),
        TaskFit(**fields["fit"] | {"kernels": Kernels(**fields["fit"]["kernels"])}),
        fields["seen"],
    )
