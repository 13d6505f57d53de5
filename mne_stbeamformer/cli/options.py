"""The options of the command, which are also the keys of its settings file."""

import argparse
from dataclasses import dataclass, replace
from typing import Any

from .. import __version__

_EPILOG = """\
examples:
  mne-stbeamformer demo
  mne-stbeamformer study derivatives/mne-bids-pipeline --component N400 \\
      --contrast unrelated related --participants participants.tsv \\
      --formula "window_amplitude ~ condition * group + (1 + condition | subject)"
  mne-stbeamformer study sub-*-epo.fif --contrast unrelated related \\
      --tmin 0.3 --tmax 0.5 --roi P3 Pz P4 --out results
  mne-stbeamformer amplitudes sub-01.set --template n400-ave.fif --out results
  mne-stbeamformer study --config results/settings.toml --out again

exit codes:
  0 done, 1 failed, 2 wrong usage, 3 done but some people were left out,
  130 interrupted (the same command resumes a group)
"""


@dataclass(frozen=True)
class Option:
    """A setting. ``count`` is how many values it takes, if they form a list."""

    name: str
    help: str
    metavar: str | tuple[str, ...] | None = None
    kind: type = str
    count: int | str | None = None
    default: Any = None
    choices: tuple[Any, ...] | None = None
    repeats: bool = False

    def add_to(self, parser: Any, has_defaults: bool) -> None:
        """Make it a flag."""
        details: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if self.kind is not bool:
            details = {
                "action": "extend" if self.repeats else "store",
                "type": self.kind,
                "nargs": self.count,
                "metavar": self.metavar,
                "choices": self.choices,
            }
        parser.add_argument(
            "--" + self.name.replace("_", "-"),
            help=self.help + (f" (default: {self.default})" if self.default else ""),
            default=self.default if has_defaults else argparse.SUPPRESS,
            **details,
        )


FILES = Option(
    "files",
    "epochs as .fif, .fif.gz or .set, a pattern, or a BIDS derivatives folder",
    count="+",
)
_DATA = (
    Option("task", "the task to read, if the folder holds several"),
    Option("participants", "a CSV or TSV file with a row per person", "FILE"),
    Option("behavior", "a CSV or TSV file with a row per trial", "FILE"),
    Option(
        "behavior_on",
        "the columns that identify a trial in both, or OURS=THEIRS",
        "COLUMN",
        count="+",
    ),
    Option("picks", "channel types or names to use", "PICK", count="+"),
)
CONTRASTS = (
    Option("contrast", "conditions or metadata queries", ("A", "B"), count=2),
    Option("weights", "weights that sum to zero", "CONDITION=WEIGHT", count="+"),
    Option("predictor", "a numeric column, whose slope is the effect", "COLUMN"),
)
_COMPONENT = (
    Option(
        "component",
        "take the window and sites of N170, MMN, N2pc, N400, P3, LRP or ERN",
        "NAME",
        count="+",
        repeats=True,
    ),
    Option("tmin", "start of the component's window, in seconds", kind=float),
    Option("tmax", "end of that window", kind=float),
    Option("roi", "the channels where it peaks", "CHANNEL", count="+"),
    Option(
        "sides",
        "for N2pc and LRP: the trials with the target or hand on each side",
        ("LEFT", "RIGHT"),
        count=2,
    ),
    Option("template", "a saved Evoked; by default the contrast is learned", "FILE"),
    Option(
        "draw",
        "draw the template from the window and sites, and do not learn it",
        kind=bool,
        default=False,
    ),
    Option("sign", "the polarity of a drawn template", kind=int, choices=(1, -1)),
    Option(
        "adapt",
        "adapt the template to each person; auto adapts a learned one",
        default="auto",
        choices=("auto", "yes", "no"),
    ),
)
_SPAN = Option(
    "span",
    "the samples that filters may use; epoch lets in effects from other times",
    default="window",
    choices=("window", "epoch"),
)
_FOLDS = (
    Option("cv", "number of folds", kind=int, default=5),
    Option("groups", "metadata column whose values stay in one fold", "COLUMN"),
)
_OF_STUDY = (
    _SPAN,
    Option("covariates", "columns to adjust the contrast for", "COLUMN", count="+"),
    Option("nulls", "cancel eye movements", choices=("eyes",)),
)
_OF_AMPLITUDES = (
    replace(_SPAN, default="epoch"),
    Option("max_shift", "align a given template by up to so many seconds", kind=float),
    Option("tolerance", "error of timing to forgive, in seconds", kind=float),
    Option("cov", "noise model", default="auto", choices=("auto", "oas", "structured")),
    Option(
        "center", "what to centre on", default="mean", choices=("mean", "condition")
    ),
)
_STATISTICS = (
    Option("formula", "mixed models, in lme4's syntax", count="+", repeats=True),
    Option("latencies", "also time each trial's peak", kind=bool, default=False),
    Option("latency_range", "how far it may move, in s", kind=float, default=0.15),
    Option("blocks", "shuffle trials only within values of this column", "COLUMN"),
)
_FURTHER = {
    "study": (
        Option("sensitivity", "try other windows and sites", kind=bool, default=False),
        Option("plan", "give the power of the next study", kind=bool, default=False),
    ),
    "amplitudes": (),
}
_RANDOM = (
    Option("n_permutations", "0 skips the test", kind=int, default=999),
    Option("seed", "seed of all random draws (default: 0)", kind=int, default=0),
)
_ESTIMATOR = {"study": _OF_STUDY + _FOLDS, "amplitudes": _OF_AMPLITUDES + _FOLDS}
_PURPOSES = {
    "study": "measure a component in microvolts, as fit_study does",
    "amplitudes": "measure it with the whole epoch, as compute_amplitudes does",
}
# The settings of each command that reads files.
SETTINGS = {
    command: {
        option.name: option
        for option in (
            FILES,
            *_DATA,
            *CONTRASTS,
            *_COMPONENT,
            *own,
            *_STATISTICS,
            *_FURTHER[command],
            *_RANDOM,
        )
    }
    for command, own in _ESTIMATOR.items()
}


def default_settings(command: str) -> dict[str, Any]:
    """Return all settings. Those that a command lacks keep the other one's default."""
    options = SETTINGS["amplitudes"] | SETTINGS["study"] | SETTINGS.get(command, {})
    return {name: option.default for name, option in options.items()}


def make_parser(has_defaults: bool = True) -> argparse.ArgumentParser:
    """Return the parser. Without defaults, it gives only the typed settings."""
    style: dict[str, Any] = {
        "epilog": _EPILOG,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        "mne-stbeamformer",
        description="Measure an ERP component's amplitude in every trial.",
        **style,
    )
    parser.add_argument(
        "--version", action="version", version=f"%(prog)s {__version__}"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="analyse a simulated study", **style)
    for option in _RANDOM:
        option.add_to(demo, has_defaults)
    _add_output(demo, "demo")
    for name, purpose in _PURPOSES.items():
        command = commands.add_parser(name, help=purpose, **style)
        _add_settings(command, name, has_defaults)
        _add_output(command, "results")
    return parser


def _add_settings(
    command: argparse.ArgumentParser, name: str, has_defaults: bool
) -> None:
    command.add_argument("files", nargs="*", metavar="FILE", help=FILES.help)
    command.add_argument(
        "--config",
        metavar="FILE",
        help="the settings.toml of an earlier run; other options override it",
    )
    section = command.add_argument_group
    for group, options in (
        (section("data"), _DATA),
        (section("contrast").add_mutually_exclusive_group(), CONTRASTS),
        (section("component"), _COMPONENT),
        (section("filter"), _ESTIMATOR[name]),
        (section("statistics"), _STATISTICS + _FURTHER[name] + _RANDOM),
    ):
        for option in options:
            option.add_to(group, has_defaults)


def _add_output(command: argparse.ArgumentParser, folder: str) -> None:
    add = command.add_argument
    add("--out", default=folder, help=f"output folder (default: {folder})")
    add("--overwrite", action="store_true", help="replace earlier output")
    add("--n-jobs", type=int, help="people to work on at once")
