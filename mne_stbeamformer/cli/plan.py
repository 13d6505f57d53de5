"""From the command's settings to the people, and an analysis for each component."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from .._io.filenames import absolute, expand, file_label
from .._io.joins import Keys, check_people, load_table, with_behavior
from .._io.people import Prepared, named_people
from .._io.readers import read_template
from .._io.runner import Runner
from .._io.splits import first_part
from .._runtime.messages import listing
from ..components.lateralize import lateralize
from ..components.presets import PRESETS, preset_name
from ..simulation.erp import simulate_erp_study
from ..study.analysis import Analysis
from ..study.caps import drawn_for, place_of

_PASSED_ON = (
    "picks",
    "cov",
    "center",
    "cv",
    "groups",
    "max_shift",
    "span",
    "covariates",
)
_ADAPT = {"auto": "auto", "yes": True, "no": False}
DEMO = {
    "contrast": ["present", "absent"],
    "tmin": 0.3,
    "tmax": 0.5,
    "roi": ["FC1", "FC2", "Cz", "CP1", "CP2"],
}


@dataclass(frozen=True)
class Plan:
    """What to measure in whom. ``preset`` is None for the user's own component."""

    preset: str | None
    epochs: Any
    analysis: Analysis


@dataclass(frozen=True)
class Inputs:
    """The recordings by name, and the tables and template, read once."""

    people: dict[Any, Any]
    is_group: bool
    participants: pd.DataFrame | None
    behavior: pd.DataFrame | None
    behavior_on: Keys
    template: mne.Evoked | dict[str, mne.Evoked] | None

    @classmethod
    def of(cls, arguments: Namespace) -> "Inputs":
        """Find the files, and fail now if a table is not about these people."""
        people, is_group = _people(arguments)
        on = None
        if arguments.behavior_on:
            pairs = (key.partition("=") for key in arguments.behavior_on)
            on = {ours: theirs or ours for ours, _, theirs in pairs}
        tables = load_table(arguments.participants), load_table(arguments.behavior, on)
        for table in tables if is_group else ():
            check_people(people, table)
        template = arguments.template and read_template(arguments.template)
        return cls(people, is_group, *tables, on, template)


def _people(arguments: Namespace) -> tuple[dict[Any, Any], bool]:
    if arguments.command == "demo":
        study = enumerate(simulate_erp_study(6, 200, rng=arguments.seed), 1)
        return {f"sub-{number:02}": person.epochs for number, person in study}, True
    # Windows' shells leave patterns and tildes to the program.
    found = [path for given in arguments.files for path in expand(given)]
    is_one_file = len({first_part(path) for path in found}) == 1
    is_alone = is_one_file and not absolute(arguments.files[0]).is_dir()
    group = named_people(found[0] if is_alone else arguments.files, arguments.task)
    return ({file_label(found[0]): found[0]}, False) if group is None else (group, True)


def presets_of(arguments: Namespace) -> list[str | None]:
    """Return the components to measure, or raise if the options do not go together."""
    names = list(dict.fromkeys(map(preset_name, arguments.component or ())))
    given = {name for name, value in vars(arguments).items() if value is not None}
    own = sorted(given & {"tmin", "tmax", "roi", "template", "sign"})
    lateral = [name for name in names if PRESETS[name].lateralized]
    has_contrast = contrast_of(arguments) is not None
    is_bare = not (names or has_contrast or arguments.template or arguments.draw)
    problems = {
        "Give --contrast A B to learn a template, --component NAME to draw one, or "
        "--template FILE.": is_bare,
        f"--{''.join(own[:1])} cannot serve several components. Measure them in a run "
        "each.": len(names) > 1 and own,
        f"Of {listing(names)}, some need epochs around the stimulus and some around "
        "the response. Measure them in a run each.": (
            len({PRESETS[name].locked_to for name in names}) > 1
        ),
        f"{listing(lateral)} is contralateral minus ipsilateral. Name the trials of "
        "each side with --sides LEFT RIGHT.": lateral and not arguments.sides,
        "--sides is for the N2pc and the LRP, or for a window and sites of your own. "
        "Leave it out.": arguments.sides and names and not lateral,
        "Give --template or --draw, not both.": arguments.template and arguments.draw,
        "--draw needs --component, or --tmin, --tmax and --roi.": (
            arguments.draw and not names and not given >= {"tmin", "tmax", "roi"}
        ),
        "The component's window is missing. Give --tmin and --tmax in seconds, or "
        "--component NAME. To use the whole epoch, add --span epoch.": (
            arguments.span == "window" and not names and not given >= {"tmin", "tmax"}
        ),
        "--sign is for a drawn template. Add --draw, or leave it out.": (
            arguments.sign and not is_drawn(arguments)
        ),
        "--behavior and --behavior-on go together: the table, and the columns that "
        "identify a trial.": len(given & {"behavior", "behavior_on"}) == 1,
    }
    for message, applies in problems.items():
        if applies:
            raise ValueError(message)
    return [*names] or [None]


def contrast_of(
    arguments: Namespace,
) -> tuple[str, str] | dict[str, float] | str | None:
    """Return the contrast as the functions take it."""
    if arguments.weights is None:
        return tuple(arguments.contrast) if arguments.contrast else arguments.predictor
    weights = {}
    for text in arguments.weights:
        name, _, weight = text.rpartition("=")
        try:
            if not name or name in weights:
                raise ValueError
            weights[name] = float(Fraction(weight))
        except (ValueError, ZeroDivisionError):
            raise ValueError(
                f"Cannot read {text!r} in --weights. Name each condition once, as in "
                "high=1 medium=-1/2 low=-0.5."
            ) from None
    return weights


def is_drawn(arguments: Namespace) -> bool:
    """Say whether the template is drawn: on request, or for want of any other."""
    return arguments.draw or not (arguments.template or contrast_of(arguments))


def plans(arguments: Namespace, inputs: Inputs, cache: Path | None) -> Iterator[Plan]:
    """Settle each component's window, sites and template."""
    for preset in presets_of(arguments):
        people = inputs.people
        if arguments.sides and (preset is None or PRESETS[preset].lateralized):
            tables = inputs.behavior, inputs.behavior_on
            people = {
                name: Prepared(
                    source, _lateral, (*arguments.sides, *tables, name), name
                )
                for name, source in people.items()
            }
        runner = Runner(arguments.n_jobs if inputs.is_group else None, cache)
        where = {key: getattr(arguments, key) for key in ("tmin", "tmax", "roi")}
        if preset is not None:
            where = place_of(preset, where, people, runner, arguments.picks)
        template = inputs.template
        if is_drawn(arguments):
            # A preset's map is centred on its own site, even if the cap lacks that.
            shape = where | {"roi": arguments.roi, "sign": arguments.sign}
            template = drawn_for(people, runner, preset, shape)
        analysis = Analysis.of(
            template,
            arguments.nulls,
            contrast=contrast_of(arguments),
            preset=preset,
            adapt=_ADAPT[arguments.adapt],
            tolerance="auto" if arguments.tolerance is None else arguments.tolerance,
            behavior=inputs.behavior,
            behavior_on=inputs.behavior_on,
            **{name: getattr(arguments, name) for name in _PASSED_ON},
            **where,
        )
        if preset and analysis.templates.n_measured > 1:
            raise ValueError("With --component, --template must hold one average.")
        epochs = people if inputs.is_group else next(iter(people.values()))
        yield Plan(preset, epochs, analysis)


def _lateral(
    epochs: mne.BaseEpochs,
    left: str,
    right: str,
    behavior: pd.DataFrame | None,
    on: Keys,
    name: Any,
) -> mne.BaseEpochs:
    joined = with_behavior(epochs, behavior, on, name)
    return lateralize(joined, left, right, difference=True)
