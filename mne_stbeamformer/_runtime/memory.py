"""Refuse work that cannot fit in memory, before it starts."""

import os
import sys
from pathlib import Path

LIMIT_VARIABLE = "MNE_STBEAMFORMER_MAX_MEMORY_GB"
SMALLER_DATA = "Decimate or crop the data, or pick fewer channels"


def check_memory(n_bytes: float, job: str, cure: str = SMALLER_DATA) -> None:
    """Raise a MemoryError if ``job`` needs more new memory than there is."""
    available = available_memory()
    if n_bytes > available:
        raise MemoryError(
            f"{job} needs about {n_bytes / 1e9:.3g} GB, and {available / 1e9:.3g} GB "
            f"are available. {cure}. ({LIMIT_VARIABLE} overrides the limit.)"
        )


def available_memory() -> float:
    """Return the bytes that this process can still take."""
    if limit := os.environ.get(LIMIT_VARIABLE):
        try:
            return float(limit) * 1e9
        except ValueError:
            raise ValueError(
                f"{LIMIT_VARIABLE} must be a number of gigabytes; got {limit!r}."
            ) from None
    return min(_free_on_machine(), _free_in_container(), _free_address_space())


def _field(fname: str, name: str) -> float | None:
    """Return the number after ``name`` in one of Linux's status files."""
    try:
        lines = Path(fname).read_text().splitlines()
        line = next(line for line in lines if line.startswith(name))
        return float(line.removeprefix(name).split()[0])
    except (OSError, StopIteration, ValueError):
        return None


def _free_on_machine() -> float:
    if kibibytes := _field("/proc/meminfo", "MemAvailable:"):
        return kibibytes * 1024
    if sys.platform == "win32":
        return float("inf")
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _free_in_container() -> float:
    limit = _field("/sys/fs/cgroup/memory.max", "") or float("inf")
    return limit - (_field("/sys/fs/cgroup/memory.stat", "anon ") or 0)


def _free_address_space() -> float:
    limit = _field("/proc/self/limits", "Max address space") or float("inf")
    return limit - 1024 * (_field("/proc/self/status", "VmSize:") or 0)
