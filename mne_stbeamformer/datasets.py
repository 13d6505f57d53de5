"""Public recordings for the tutorials and benchmarks, and stand-ins for them."""

import atexit
import gzip
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pooch

from ._runtime.messages import listing
from .simulation.stand_ins import STAND_INS

__all__ = ["find_recording", "n400", "n400_path"]

DATA_VARIABLE = "MNE_STBEAMFORMER_DATA"
SIMULATE_VARIABLE = "MNE_STBEAMFORMER_SIMULATE"
_N400_FILE = "subject04-epo.fif"
_N400_URL = (
    "https://raw.githubusercontent.com/wmvanvliet/posthoc/"
    f"791f1dcdfd64321dcf452689a275bd15cef5b89a/examples/{_N400_FILE}"
)
_N400_SHA256 = "1479192059efdac688f152e5aad676d43ecd2a1fbd0b34427fae4a3448d9b016"


def n400(*, stand_in: bool = False) -> mne.BaseEpochs:
    """Load one person's EEG from a semantic priming experiment.

    There are 200 word pairs, ``"related"`` or ``"unrelated"``, on 32 channels at 50 Hz.
    Marijn van Vliet recorded them, and shares them under the BSD-3-Clause licence.

    Parameters
    ----------
    stand_in : bool
        If the recording cannot be had, simulate one like it, and print that.

    Returns
    -------
    epochs : mne.Epochs
        The trials, with the words, their association strength and the reaction time
        as metadata.

    See Also
    --------
    n400_path, find_recording

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> len(stb.datasets.n400()["unrelated"])
    100
    """
    path = _or_stand_in("n400") / _N400_FILE if stand_in else n400_path()
    return mne.read_epochs(path, verbose="error")


def n400_path() -> Path:
    """Return the file behind :func:`n400`, downloading it (1.6 MB) the first time.

    It goes into MNE's data folder, ``MNE_DATA``. Nothing is downloaded if the
    environment variable ``MNE_STBEAMFORMER_DATA`` names a folder that holds
    ``subject04-epo.fif``, directly or in ``n400``.

    Returns
    -------
    path : pathlib.Path
        The FIF file, checked against its SHA-256 hash.

    See Also
    --------
    n400

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> stb.datasets.n400_path().name
    'subject04-epo.fif'
    """
    own = _data_folder()
    # Version 0.2 downloaded to the system's cache.
    for folder in [*([own / "n400", own] if own else []), _old_downloads()]:
        if (path := Path(folder, _N400_FILE)).is_file():
            if pooch.file_hash(str(path)) != _N400_SHA256:
                raise ValueError(
                    f"'{path}' is not the published recording: its hash differs. "
                    f"Replace it with {_N400_URL}."
                )
            return path
    try:
        folder = _downloads() / "n400"
        return Path(pooch.retrieve(_N400_URL, _N400_SHA256, _N400_FILE, folder))
    except OSError as error:
        raise OSError(
            f"Could not download {_N400_URL}. Get that file another way, and set "
            f"{DATA_VARIABLE} to its folder."
        ) from error


def find_recording(name: str, *, stand_in: bool = False) -> Path:
    """Return the folder of a public recording.

    Parameters
    ----------
    name : str
        A folder inside the one that ``MNE_STBEAMFORMER_DATA`` names, such as
        ``"p300_speller"``. The manual's page on recordings says where each comes from.
    stand_in : bool
        If the recording is not there, download it into ``MNE_DATA`` where that is
        possible: ``"n400"`` (1.6 MB), ``"motor_imagery"`` (10 MB) and ``"meg_sample"``
        (MNE's sample data, 1.7 GB). Otherwise simulate one with the same events in a
        temporary folder, and print that. The tutorials do this.

    Returns
    -------
    folder : pathlib.Path
        The recording's folder.

    See Also
    --------
    n400

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> folder = stb.datasets.find_recording("picture_matching")
    >>> len(list(folder.glob("*-epo.fif")))
    20
    """
    if stand_in:
        return _or_stand_in(name)
    folder = _data_folder()
    if folder is None or not (folder / name).is_dir():
        raise FileNotFoundError(
            f"The recording {name!r} is not on this machine. Set {DATA_VARIABLE} to a "
            f"folder that holds {name}/; the manual's page 'Recordings' says where to "
            f"get it. stand_in=True downloads or simulates {listing(STAND_INS, 10)}."
        )
    return folder / name


def _or_stand_in(name: str) -> Path:
    if name not in STAND_INS:
        raise ValueError(
            f"There is no stand-in for {name!r}, only for {listing(STAND_INS, 10)}. "
            "Leave stand_in out to find your own copy."
        )
    reason = f"{SIMULATE_VARIABLE} asks for that"
    if not {name, "all"} & {*os.environ.get(SIMULATE_VARIABLE, "").split(",")}:
        try:
            return _real(name)
        except OSError:
            reason = "the real one is not on this machine, and cannot be downloaded"
    # No log level may hide this.
    print(
        f"SIMULATED DATA stand in for the recording {name!r}, because {reason}. Their "
        "results differ from those that the text describes."
    )
    return Path(_simulated(name).name)


def _real(name: str) -> Path:
    if name == "n400":
        return n400_path().parent
    try:
        return find_recording(name)
    except FileNotFoundError:
        if name not in _FETCHERS:
            raise
    if not (folder := _downloads() / name).is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        # A download that is cut short must not pass for the recording.
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            (unfinished := Path(scratch, name)).mkdir()
            _FETCHERS[name](unfinished)
            unfinished.rename(folder)
    return folder


@cache
def _simulated(name: str) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix=f"simulated-{name}-")
    atexit.register(folder.cleanup)
    with mne.use_log_level("error"):
        STAND_INS[name](Path(folder.name), np.random.default_rng(0))
    return folder


def _fetch_motor_imagery(folder: Path) -> None:
    runs = [1, 2, 4, 8, 12]
    for path in mne.datasets.eegbci.load_data(1, runs, update_path=False):
        shutil.copy(path, folder)


def _fetch_meg_sample(folder: Path) -> None:
    source = mne.datasets.sample.data_path(update_path=False) / "MEG" / "sample"
    averages = (source / "sample_audvis-ave.fif").read_bytes()
    (folder / "sample-ave.fif.gz").write_bytes(gzip.compress(averages))
    shutil.copy(source / "sample_audvis-cov.fif", folder / "sample-cov.fif")


_FETCHERS: dict[str, Callable[[Path], None]] = {
    "motor_imagery": _fetch_motor_imagery,
    "meg_sample": _fetch_meg_sample,
}


def _data_folder() -> Path | None:
    folder = os.environ.get(DATA_VARIABLE)
    return Path(folder).expanduser() if folder else None


def _downloads() -> Path:
    root = Path(mne.get_config("MNE_DATA") or "~/mne_data").expanduser()
    return root / "mne-stbeamformer-data"


def _old_downloads() -> Path:
    return Path(pooch.os_cache("mne-stbeamformer"))
