"""What the EEGLAB sets of a study say of their people and bins."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from .._runtime.messages import listing, logger, warn
from .eeglab import bin_descriptions, field_text, read_header
from .filenames import NamedFile, is_eeglab

_FIELDS = ("subject", "group", "session", "condition", "run")


class _Header(NamedTuple):
    subject: str = ""
    group: str = ""
    session: str = ""
    condition: str = ""
    run: str = ""
    bins: tuple[str, ...] = ()


def _header(path: Path) -> _Header:
    try:
        status = path.stat()
        return _read(path, status.st_mtime_ns, status.st_size)
    # Whatever is wrong with the file, its reader will say so.
    except Exception:
        return _Header()


@lru_cache(maxsize=4096)
def _read(path: Path, *state: int) -> _Header:
    eeg = read_header(path, (*_FIELDS, "EVENTLIST"))
    fields = {name: field_text(eeg.get(name)) for name in _FIELDS}
    return _Header(**fields, bins=tuple(bin_descriptions(eeg)))


def by_subject_field(files: list[NamedFile]) -> list[NamedFile]:
    """Go by ``EEG.subject``, if it shows that files of other names are one person's."""
    headers = {
        f: _header(f.path) for f in files if is_eeglab(f.path) and len(files) > 1
    }
    headers = {file: own for file, own in headers.items() if own.subject}
    pairs = {
        ((own.group, own.subject.casefold()), f.person) for f, own in headers.items()
    }
    people = Counter(person for person, _ in pairs)
    if len(people) == len(pairs):
        return files
    if len(people) == 1 and len({own[:-1] for own in headers.values()}) < len(headers):
        warn(
            f"All sets have the same EEG.subject, {[*headers.values()][0].subject!r}, "
            "but are taken as different people by their names. If they are one "
            "person's, give {subject: {session: file}}."
        )
        return files
    logger.info("Naming people and their visits by EEG.subject and EEG.session.")
    return [
        _described(file, headers[file]) if file in headers else file for file in files
    ]


def _described(file: NamedFile, header: _Header) -> NamedFile:
    run = f"run-{header.run}" if header.run.isdecimal() else None
    session, run = header.session or file.session, file.run or run
    return replace(
        file,
        folder=header.group,
        subject=header.subject,
        session=session,
        run=run,
        condition=header.condition or None,
        # If nothing else tells a person's files apart, their names do.
        rest="" if header.condition or run else f"{file.subject} {file.rest}".strip(),
    )


def check_bins(paths: Iterable[Path]) -> None:
    """Warn if an ERPLAB bin's number means different things in different files."""
    sets = [path for path in paths if is_eeglab(path)]
    meanings: dict[int, dict[str, str]] = {}
    for path in sets if len(sets) > 1 else ():
        for number, text in enumerate(_header(path).bins, 1):
            own = meanings.setdefault(number, {})
            own.setdefault(text.casefold(), f"{text!r} in '{path.name}'")
    if mixed := [number for number, own in meanings.items() if len(own) > 1]:
        names = listing(f"B{number}" for number in mixed)
        warn(
            f"Bin B{mixed[0]} is {', but '.join(meanings[mixed[0]].values())}. Select "
            f"{names} by description, not by number."
        )
