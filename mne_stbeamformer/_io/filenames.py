"""Find a study's files, and read from their names whose visits and runs they are."""

import glob
import os
import re
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from pathlib import Path

from .._runtime.files import PathLike
from .._runtime.messages import listing, logger

ENDING = re.compile(r"([-_]epo)?\.(fif(\.gz)?|set)$", re.IGNORECASE)
_EPOCHS = re.compile(r"([-_]epo\.fif(\.gz)?|\.set)$", re.IGNORECASE)


def _token(pattern: str) -> re.Pattern[str]:
    """Match a whole word of a path, with the separator in front of it."""
    return re.compile(rf"(?:^|[-_ ./])({pattern})(?=$|[-_ ./])", re.IGNORECASE)


# For names outside BIDS, such as p1_run2 or p1-task-x, in which mne-bids finds nothing.
_SESSION = _token(
    r"ses-[^\W_]+|(?:sess?|session|visit)[-_ ]?\d+|(?:pre|post)(?:test)?|follow-?up"
)
_RUN = _token(r"(?:run|block)[-_ ]?\d+")
_TASK = _token(r"task-[^\W_]+")
_STAGE = _token(r"(?:proc|desc)-[^\W_]+")
_SPLIT = _token(r"split-\d+")
_BEFORE_WORD = re.compile(r"(?=[_/\\])")


@lru_cache(maxsize=4096)
def _entity(word: str) -> str | None:
    """Return the BIDS entity that a whole word states, such as "subject" for sub-01."""
    key, _, label = word.lstrip("_/\\").lower().partition("-")
    # mne-bids lets bad labels pass, and may read sub-old-1 and sub-old-2 as one person.
    if not (label.isdecimal() if key == "run" else label.replace("+", "").isalnum()):
        return None
    # Its older versions are slow to import, and Epochs in memory have no use for it.
    from mne_bids import get_entities_from_fname

    try:
        entities = get_entities_from_fname(f"{key}-{label}")
    except (KeyError, ValueError):
        return None
    stated = [name for name, value in entities.items() if value]
    return stated[0] if stated and key.isalpha() else None


def _take(
    text: str, entities: Container[str], guess: re.Pattern[str] | None = None
) -> tuple[list[str], str]:
    """Return the words that state these entities, and the text without them.

    ``guess`` searches only what is no BIDS entity, so task-run1 names no run.
    """
    taken, left = [], ""
    for entity, words in groupby(_BEFORE_WORD.split(text), _entity):
        if entity in entities:
            taken += [word.lstrip("_/\\") for word in words]
        elif entity is None and guess is not None:
            free = "".join(words)
            taken += guess.findall(free)
            left += guess.sub("", free)
        else:
            left += "".join(words)
    return taken, left.strip("-_ ./")


def subjects_in(text: str) -> list[str]:
    """Return the words of a name or path that are BIDS subjects, such as sub-01."""
    return _take(text, ["subject"])[0]


def absolute(fname: PathLike) -> Path:
    """Return a path that means the same in any process. Links keep their names."""
    path = Path(fname).expanduser().absolute()
    return path.parent.resolve() / path.name if ".." in path.parts else path


def is_eeglab(path: Path) -> bool:
    """Say whether a file's name is that of an EEGLAB set."""
    return path.suffix.lower() == ".set"


def is_pattern(fname: PathLike) -> bool:
    """Say whether a path has wildcards that no shell has expanded."""
    return bool(re.search(r"[*?[]", os.fspath(fname))) and not absolute(fname).exists()


def expand(fname: PathLike) -> list[Path]:
    """Return the matches of a pattern, the epochs in a folder, or the file itself."""
    if not is_pattern(fname):
        path = absolute(fname)
        return _epochs_in(path) if path.is_dir() else [path]
    matches = glob.glob(os.path.expanduser(fname), recursive=True)
    if not matches:
        raise FileNotFoundError(f"There is no file that matches '{fname}'. Check it.")
    paths = sorted(map(absolute, matches))
    # A pattern such as sub-* also meets the pipeline's grand average.
    return [f for p in paths if not _is_average(p.name) for f in expand(p)]


def _is_average(name: str) -> bool:
    return re.match(r"sub-(average|emptyroom)(?![^\W_]|\+)", name) is not None


def is_bids(fname: PathLike) -> bool:
    """Say whether a path is a folder of people's folders, or one of those."""
    if is_pattern(fname):
        return any(map(is_bids, glob.glob(os.path.expanduser(fname), recursive=True)))
    folder = absolute(fname)
    return folder.is_dir() and (
        folder.name.startswith("sub-") or any(p.is_dir() for p in folder.glob("sub-*"))
    )


def _epochs_in(folder: Path) -> list[Path]:
    places = [""]
    if is_bids(folder):
        person = "" if folder.name.startswith("sub-") else "sub-*/"
        places = [person + below for below in ("", "*/", "ses-*/*/")]
    files = sorted(
        {
            path
            for place in places
            for path in folder.glob(f"{place}*")
            if _EPOCHS.search(path.name)
            # macOS leaves a "._" twin of each file on shared disks.
            and not path.name.startswith(".")
            and not _is_average(path.name)
        }
    )
    # A pipeline's output is FIF; a .set file beside it is what went in.
    files = [path for path in files if not is_eeglab(path)] or files
    if not files:
        derived = [p for p in folder.glob("derivatives/*") if is_bids(p)]
        cure = f"Did you mean {listing(derived)}?" if derived else "Check the path."
        raise FileNotFoundError(
            f"There are no files of epochs (*-epo.fif, *_epo.fif or *.set) in "
            f"'{folder}' or in its sub-* folders. {cure}"
        )
    return files


def file_label(fname: PathLike) -> str:
    """Return a file's name without its folder, its ending and its part's number."""
    return _SPLIT.sub("", ENDING.sub("", Path(fname).name))


@dataclass(frozen=True)
class NamedFile:
    """What a path says of its file. ``rest`` is what no other field explains."""

    path: Path
    folder: str
    subject: str
    session: str | None
    run: str | None
    task: str | None
    stage: str | None
    rest: str
    condition: str | None = None

    @classmethod
    def of(cls, path: Path, root: Path) -> "NamedFile":
        """Read the name, and the folders below the ``root`` that all files share."""
        below = (
            path.parent.relative_to(root) if path.is_relative_to(root) else path.parent
        )
        folder, label = below.as_posix().removeprefix("."), file_label(path)
        found = []
        for entities, guess in (
            (["session"], _SESSION),
            (["run"], _RUN),
            (["task"], _TASK),
            (["processing", "description"], _STAGE),
        ):
            in_label, label = _take(label, entities, guess)
            in_folder, folder = _take(folder, entities, guess)
            found.append("_".join(in_label or in_folder) or None)
        session, run, task, stage = found
        in_label, rest = _take(label, ["subject"])
        if named := in_label or subjects_in(folder):
            subject = named[-1]
            # Within a person's own folder, the name says all.
            folder = folder.partition(subject)[0].strip("/")
        else:
            subject, rest = label or folder or root.name, ""
        return cls(path, folder, subject, session, run, task and task[5:], stage, rest)

    @property
    def person(self) -> tuple[str, str]:
        """The same number in the folders of two groups or sites is two people."""
        return self.folder, self.subject.casefold()


def describe(paths: list[Path], task: str | None) -> list[NamedFile]:
    """Return the files that hold the task's epochs at their last stage."""
    try:
        root = Path(os.path.commonpath([path.parent for path in paths]))
    except ValueError:  # on different drives
        root = Path(paths[0].anchor)
    return _last_stage(_of_task([NamedFile.of(path, root) for path in paths], task))


def _tasks(files: list[NamedFile]) -> list[str]:
    return sorted({file.task for file in files if file.task})


def require_one_task(files: list[NamedFile]) -> None:
    """Raise if the files are of several tasks."""
    if len(tasks := _tasks(files)) > 1:
        raise ValueError(
            f"These files hold several tasks: {listing(tasks, 20)}. Choose one with "
            "the argument task."
        )


def _of_task(files: list[NamedFile], task: str | None) -> list[NamedFile]:
    if task is None:
        return files
    tasks = _tasks(files)
    if (wanted := str(task).removeprefix("task-")) not in tasks:
        raise ValueError(
            f"No file has task-{wanted} in its name. The tasks are: "
            f"{listing(tasks, 20) or 'none'}."
        )
    return [file for file in files if file.task == wanted]


def _is_clean(file: NamedFile) -> bool:
    return "proc-clean" in (file.stage or "")


def _last_stage(files: list[NamedFile]) -> list[NamedFile]:
    """Leave out the earlier stages that mne-bids-pipeline keeps beside the last."""
    finished = {(f.person, f.session, f.task) for f in files if _is_clean(f)}
    # Epochs for the ICA, and those around heartbeats and blinks, name no task.
    finished |= {(person, session, None) for person, session, _ in finished}
    kept = [
        f
        for f in files
        if _is_clean(f) or (f.person, f.session, f.task) not in finished
    ]
    if len(kept) < len(files):
        logger.info(
            f"Using proc-clean, and not {len(files) - len(kept)} earlier files."
        )
    return kept


def unfinished(files: list[NamedFile]) -> list[NamedFile]:
    """Return the files that are not cleaned, where those of other people are."""
    return [f for f in files if not _is_clean(f)] if any(map(_is_clean, files)) else []


def run_number(run: str | None) -> int:
    """Return the number in a run's name."""
    return int(re.findall(r"\d+", run)[-1]) if run else 0


def first_unique(*choices: Iterable[str]) -> list[str]:
    """Return the first list of names in which none repeats, or else the last."""
    lists = [list(names) for names in choices]
    return next((n for n in lists if len(set(n)) == len(n)), lists[-1])
