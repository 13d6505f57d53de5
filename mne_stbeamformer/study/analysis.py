"""The settings of an analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import mne
import pandas as pd

from .._io.joins import Keys, load_table
from .._mne.agreement import check_like_study
from .._mne.conditions import PerEpoch
from .._mne.contrasts import read_contrast
from .._mne.sensors import Sensors
from .._mne.templates import DEFAULT_NAME, Nulls, Templates
from .._runtime.messages import check_option, logger, warn
from ..components.fit import FilterSettings
from ..components.pooling import TemplateSettings
from ..core.folds import CV
from ..core.typing import Picks

Adapt: TypeAlias = bool | Literal["auto"]
Span: TypeAlias = Literal["window", "epoch"]
Template: TypeAlias = mne.Evoked | Mapping[str, mne.Evoked] | None


@dataclass(frozen=True)
class Analysis(TemplateSettings, FilterSettings):
    """Everything that defines the amplitudes, but the data.

    ``preset`` names the component. ``fitted`` is the template of a study that is
    applied to new epochs. Those must have its channels and times, but may lack the
    contrast.
    """

    templates: Templates = field(default_factory=lambda: Templates.of(None))
    picks: Picks = None
    cv: CV = 5
    groups: PerEpoch | None = None
    max_shift: float | None = None
    adapt: Adapt = "auto"
    behavior: pd.DataFrame | None = None
    behavior_on: Keys = None
    span: Span = "epoch"
    covariates: str | Sequence[str] | None = None
    preset: str | None = None
    fitted: Sensors | None = None

    @classmethod
    def of(
        cls, template: Template = None, nulls: Nulls = None, **settings: Any
    ) -> "Analysis":
        """Read the templates and tables among the arguments of a public function."""
        if template is None and settings.get("contrast") is None:
            raise ValueError(
                "Give a template, or a contrast such as ('unrelated', 'related') to "
                "learn one from."
            )
        behavior = load_table(
            settings.pop("behavior", None), settings.get("behavior_on")
        )
        if (
            settings.get("adapt") is False
            and settings.get("tolerance", "auto") == "auto"
        ):
            settings["tolerance"] = 0.0
        analysis = cls(
            templates=Templates.of(template, nulls), behavior=behavior, **settings
        )
        if analysis.adapts and not analysis.denoise:
            warn(
                "denoise=False has no effect on a template that adapts, which is "
                "always denoised. Add adapt=False for the template of van Vliet et "
                "al. (2016)."
            )
        return analysis

    def __post_init__(self) -> None:
        super().__post_init__()
        check_option("adapt", self.adapt, ("auto", True, False))
        check_option("span", self.span, ("window", "epoch"))
        if self.span == "window" and (self.tmin is None or self.tmax is None):
            raise ValueError(
                "The component's window is missing. Give tmin and tmax in seconds, or "
                "name a component. To use the whole epoch, pass span='epoch'."
            )
        if self.covariates is not None and self.contrast is None:
            raise ValueError(
                "covariates adjust a contrast. Give one, or leave them out."
            )
        if self.fitted is not None and self.contrast is None:
            return
        is_single = self.templates.n_measured == 1 and self.contrast is not None
        if self.max_shift is not None and not is_single:
            raise ValueError(
                "max_shift needs one template to shift, and a contrast to align it by."
            )
        if self.adapt is True and not (is_single or self.learns_template):
            raise ValueError(
                "adapt=True needs one template to adapt, and a contrast to adapt it "
                "by. Pass other templates as nulls."
            )
        if self.adapt is True and not self._can_adapt:
            raise ValueError(
                "adapt=True needs method='full', and a cov by name, such as 'auto'."
            )

    def suited_to(self, epochs: mne.BaseEpochs) -> "Analysis":
        """Return the settings, without a contrast that a study's new epochs lack."""
        if self.fitted is None:
            return self
        check_like_study(epochs, self.fitted)
        try:
            read_contrast(epochs, self.contrast)
        except ValueError as error:
            logger.info(f"Measuring these epochs without their labels. {error}")
            return replace(self, contrast=None, covariates=None, max_shift=None)
        return self

    @property
    def sites(self) -> list[str]:
        """The channels of ``roi``."""
        return (
            [self.roi]
            if isinstance(self.roi, str)
            else [*map(str, () if self.roi is None else self.roi)]
        )

    @property
    def extent(self) -> tuple[float | None, float | None]:
        """The first and last time that filters may use."""
        return (self.tmin, self.tmax) if self.span == "window" else (None, None)

    @property
    def components(self) -> list[str]:
        """The names of the templates that are measured."""
        return self.templates.names[: self.templates.n_measured] or [DEFAULT_NAME]

    @property
    def learns_template(self) -> bool:
        """Whether the template comes from the contrast."""
        return self.templates.n_measured == 0

    @property
    def adapts(self) -> bool:
        """Whether each person gets a template of their own."""
        is_usual = self.adapt == "auto" and self.learns_template and self._can_adapt
        return self.adapt is True or is_usual

    @property
    def shapes_by_labels(self) -> bool:
        """Whether the template is fitted to the contrast in any way."""
        return self.learns_template or self.adapts or self.max_shift is not None

    @property
    def _can_adapt(self) -> bool:
        return self.method == "full" and isinstance(self.cov, str)
