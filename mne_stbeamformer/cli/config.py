"""The settings of a run: from the command line, and from or to a TOML file."""

import argparse
import difflib
import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .options import CONTRASTS, SETTINGS, Option, default_settings, make_parser

_PATHS = ("files", "template", "participants", "behavior")
_RECORDS = ("versions", "checksums")
_MOST_BYTES = 10_000_000
_KINDS = {str: "text in quotes", int: "a whole number", float: "a number"}
_HEADER = "# Repeat this run: mne-stbeamformer {} --config FILE --out FOLDER"


def read_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return every setting: as typed, else as in ``--config``, else its default.

    Relative paths count from ``folder``, and ``record`` describes the earlier run.
    """
    parser = make_parser(has_defaults=False)
    typed = vars(parser.parse_args(argv))
    if not typed.get("files"):
        typed.pop("files", None)
    command = typed["command"]
    settings = default_settings(command)
    settings |= {"folder": None, "record": {}}
    if typed.get("config") is not None:
        settings |= read_config(typed["config"], command)
        if any(option.name in typed for option in CONTRASTS):
            settings |= dict.fromkeys(option.name for option in CONTRASTS)
        if retyped := typed.keys() & _PATHS:
            typed |= {name: _absolute(typed[name]) for name in retyped}
            settings["record"].pop("checksums", None)
    arguments = argparse.Namespace(**(settings | typed))
    if command in SETTINGS and not arguments.files:
        parser.error(f"{command} needs a FILE, or a --config that names some")
    if arguments.n_permutations < 0 or arguments.seed < 0:
        raise ValueError("--n-permutations and --seed cannot be negative.")
    arguments.out = Path(arguments.out).expanduser()
    return arguments


def _absolute(paths: str | list[str]) -> str | list[Any]:
    if isinstance(paths, list):
        return [_absolute(path) for path in paths]
    return str(Path(paths).expanduser().absolute())


def read_config(fname: str, command: str) -> dict[str, Any]:
    """Return the checked settings in a file, if it is for this command."""
    from .._io.encodings import read_text
    from .._io.readers import existing_file

    path = existing_file(fname)
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise ValueError("It is larger than 10 MB. Give a settings.toml.")
        text = re.sub("\r+\n?", "\n", read_text(path).lstrip("\ufeff"))
        return _settings(_parsed(text), path.parent, command)
    except ValueError as error:
        raise ValueError(f"Cannot use '{path}' as settings. {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"It is not TOML: {error}. Write each setting as name = value, with "
            "decimal points, text in straight quotes, and / in paths."
        ) from None


def _settings(content: dict[str, Any], home: Path, command: str) -> dict[str, Any]:
    everything = [*default_settings(command), "folder", "command"]
    record = {name: content.pop(name, {}) for name in _RECORDS}
    for name, table in record.items():
        if not isinstance(table, dict):
            raise ValueError(f"{name} must be a section, [{name}]. Or delete it.")
        # A line that is added at the end of the file lands in the last section.
        if astray := [key for key in table if _key(key) in everything]:
            raise ValueError(f"Move {astray[0]} up, above the first [section].")
    _check_command([v for k, v in content.items() if _key(k) == "command"], command)
    known = SETTINGS[command] | {own: Option(own, "") for own in ("folder", "command")}
    settings = {}
    for key, value in content.items():
        if (name := _key(key)) not in known:
            if name in everything:
                raise ValueError(f"The command {command} has no {name}. Take it out.")
            close = difflib.get_close_matches(name, known, 1)
            cure = f"Did you mean {close[0]!r}?" if close else "Take it out."
            raise ValueError(f"There is no setting {key!r}. {cure}")
        if name in settings:
            raise ValueError(f"It sets {name} twice. Keep one.")
        settings[name] = _checked(known[name], value)
    if sum(option.name in settings for option in CONTRASTS) > 1:
        raise ValueError("Keep only one of contrast, weights and predictor.")
    folder = home / Path(settings.get("folder", "")).expanduser()
    if not folder.is_dir():
        raise ValueError(
            f"Its paths count from '{folder}', which does not exist. Set folder to "
            "where the study is now."
        )
    return settings | {"folder": folder, "record": record}


def _check_command(named: list[Any], command: str) -> None:
    """Refuse another command's file, whose unsaid settings have other defaults."""
    # Version 0.2 had only one command, and did not name it.
    owner = named[0] if named else "amplitudes"
    if not isinstance(owner, str) or owner not in SETTINGS:
        raise ValueError(f"command must be one of {tuple(SETTINGS)}; got {owner!r}.")
    if owner != command:
        why = "" if named else ", as is any file that names no command"
        raise ValueError(
            f"It is for the command {owner}{why}. Run mne-stbeamformer {owner} with "
            f'it, or write command = "{command}" in it for another analysis.'
        )


def _key(name: str) -> str:
    return name.strip().lower().replace("-", "_")


def _checked(option: Option, value: Any) -> Any:
    if option.count is None:
        return _single(option, value)
    values = value if isinstance(value, list) else [value]
    if not values or option.count not in ("+", len(values)):
        count = "one or more" if option.count == "+" else option.count
        raise ValueError(f"{option.name} needs {count} values; got {value!r}.")
    return [_single(option, own) for own in values]


def _single(option: Option, value: Any) -> Any:
    if option.kind is float and type(value) is int:
        value = float(value)
    if option.choices and "yes" in option.choices and isinstance(value, bool):
        value = "yes" if value else "no"
    if type(value) is not option.kind:
        kind = _KINDS.get(option.kind, "true or false")
        raise ValueError(f"{option.name} must be {kind}; got {value!r}.")
    if option.choices and value not in option.choices:
        raise ValueError(
            f"{option.name} must be one of {option.choices}; got {value!r}."
        )
    return value


def config_text(
    arguments: argparse.Namespace, record: Mapping[str, Mapping[str, str]]
) -> str:
    """Return the TOML from which the run can be repeated, defaults included."""
    command = arguments.command
    settings = {name: getattr(arguments, name) for name in SETTINGS[command]}
    paths = [*settings["files"], *(settings[name] for name in _PATHS[1:])]
    lines = [_HEADER.format(command), f"command = {_toml(command)}"]
    if any(path and not Path(path).expanduser().is_absolute() for path in paths):
        comment = "# Paths count from here. Change it if the study has moved."
        lines += [comment, f"folder = {_toml(Path.cwd().as_posix())}"]
    lines += [f"{k} = {_toml(v)}" for k, v in settings.items() if v is not None]
    for name, table in record.items():
        lines += ["", f"[{name}]"]
        lines += [f"{_toml(key)} = {_toml(value)}" for key, value in table.items()]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    # JSON writes these values as TOML does, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
