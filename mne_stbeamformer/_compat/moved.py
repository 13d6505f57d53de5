"""Modules of earlier releases, so that old imports and old pickles keep working."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _each(old: str, new: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


_STLCMV = "components.estimators.transformer components.estimators.classifier"
_ATTENTION = "alpha_correlates attention bit_rates circular"
_NOISE, _CLASSIFIER = "components.math.noise", "components.math.classifier"

# Each old module, and the modules that now hold its names.
_OF_VERSION_0_1 = {
    "erp": "components",
    **_each("erp", "components", "alignment apply beamformer fit latency template"),
    "erp.amplitudes": "study.amplitudes",
    **_each("erp", "discriminants", "discriminator field_power projection sliding_az"),
    "erp.discriminate": "discriminants.fit",
    "source": "sources",
    **_each("source", "sources", "dynamic task"),
    **_each("oscillations", "rhythms", "demodulation indices planar power transformer"),
    "oscillations._spectra": "rhythms.spectra",
    **_each("stats", "rhythms.stats", _ATTENTION),
    "stats.components": "components.diagnostics study.null_cost",
    "decoding.stlcmv": _STLCMV,
    # Fitted objects hold records of these.
    "core.whitening": f"{_NOISE}.whitening",
    "core.classifier": f"{_CLASSIFIER}.calibrated _compat.discriminants",
    "core.lds": "rhythms.math.lds",
    "core.ar_smoother": "sources.math.ar_smoother",
    "core.task_estimates": "sources.math.task.estimates",
    "core.task_fit": "sources.math.task.fit",
}
_OF_VERSION_0_2 = {
    "components.study": "study",
    "components.study.amplitudes": "study.amplitudes",
    **_each("decoding", "rhythms.estimators", "circular correlation lds"),
    **_each(
        "decoding",
        "discriminants.estimators",
        "gfp_ensemble spatial_discriminant weighted_svm",
    ),
    "decoding.stlcmv_transformer": "components.estimators.transformer",
    "decoding.stlcmv_classifier": "components.estimators.classifier",
    "stats.mcnemar": "discriminants.mcnemar",
    "stats.mixed": "mixed",
    "stats.mixed.model": "mixed.model",
    "stats.permutation": "study.permutation study.significance",
    "stats.quality": "study.quality.precision",
    "stats.reliability": "study.quality.reliability",
    "stats.rhythms": "rhythms.stats",
    **_each("stats.rhythms", "rhythms.stats", _ATTENTION),
    "stats.templates": "components.diagnostics study.null_cost",
    "viz.amplitudes": "study.figures.amplitudes",
    "viz.attention": "rhythms.figures",
    "viz.report": "study.report.page",
    "viz.report.page": "study.report.page",
    # Fitted objects hold records of these.
    "core.noise": _NOISE,
    "core.noise.bandwidth": "_compat.cosines",
    "core.noise.whitening": f"{_NOISE}.whitening",
    "core.components": "components.math",
    "core.components.fitted_trials": "components.math.fitted_trials",
    "core.components.classifier": f"{_CLASSIFIER}.calibrated _compat.discriminants",
    "core.components.steadied_classifier": f"{_CLASSIFIER}.steadied",
    **_each("core.components", _CLASSIFIER, "drifts steadying"),
    "_containers": "_mne",
    **_each("_containers", "sources.inputs", "designs estimates forward"),
}
# Folders that moved whole.
_FOLDERS = {f"core.{t}": f"{t}.math" for t in ("discriminants", "rhythms", "sources")}
MOVED = _OF_VERSION_0_1 | _OF_VERSION_0_2
_PREFIX = __name__.partition(".")[0] + "."


def _successors(name: str) -> list[str]:
    """Return the modules that hold an old one's names; none for any other name."""
    if not name.startswith(_PREFIX):
        return []
    if (old := name.removeprefix(_PREFIX)) in MOVED:
        return [_PREFIX + new for new in MOVED[old].split()]
    folder = ".".join(old.split(".")[:2])
    if folder not in _FOLDERS:
        return []
    return [_PREFIX + _FOLDERS[folder] + old.removeprefix(folder)]


class MovedModules:
    """An importer that answers an old name with a view of the new modules."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Claim the old names, and no others."""
        if not _successors(name):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Fill it with the names of its successors."""
        names: dict[str, Any] = {}
        for new in _successors(module.__name__):
            names |= vars(importlib.import_module(new))
        vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})


def install() -> None:
    """Let the import system find the old names."""
    sys.meta_path.append(MovedModules())
