"""Refuse work that cannot fit in memory, before it starts."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

LIMIT_VARIABLE = "MNE_STBEAMFORMER_MAX_MEMORY_GB"
SMALLER_DATA = "Decimate or crop the data, or pick fewer channels"
# Asking the system takes longer than work that needs so few bytes.
_TRIFLE = 2e7
_PROC, _CGROUPS = "/proc", "/sys/fs/cgroup"


def fits(n_bytes: float) -> bool:
    """Say whether there is so much new memory."""
    if n_bytes < _TRIFLE and not os.environ.get(LIMIT_VARIABLE):
        return True
    return n_bytes <= available_memory()


def check_memory(n_bytes: float, job: str, cure: str = SMALLER_DATA) -> None:
    """Raise a MemoryError if ``job`` needs more new memory than there is."""
    if not fits(n_bytes):
        available = available_memory()
        raise MemoryError(
            f"{job} needs about {n_bytes / 1e9:.3g} GB, and {available / 1e9:.3g} GB "
            f"are available. {cure}. ({LIMIT_VARIABLE} overrides the limit.)"
        )


def check_draw_memory(count: int, n_values: int, name: str = "n_permutations") -> None:
    """Refuse more random draws than can be kept, at ``n_values`` numbers for each."""
    # Sorting the draws for a p-value takes a few more.
    n_bytes = 8.0 * count * (n_values + 8)
    check_memory(
        n_bytes, f"{name}={count}", f"Lower {name}: 9999 is plenty for most uses"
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
    limits = _free_in_control_groups(), _free_in_slurm_job(), _free_address_space()
    return max(min(_free_on_machine(), *limits), 0)


def _field(fname: str | Path, name: str) -> float | None:
    """Return the number after ``name`` in one of Linux's status files."""
    try:
        lines = Path(fname).read_text().splitlines()
        line = next(line for line in lines if line.startswith(name))
        return float(line.removeprefix(name).split()[0])
    except (OSError, StopIteration, ValueError):
        return None


def _free_on_machine() -> float:
    if kibibytes := _field(f"{_PROC}/meminfo", "MemAvailable:"):
        return kibibytes * 1024
    if sys.platform == "win32":
        return float("inf")
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _control_groups() -> Iterator[tuple[Path, str, str]]:
    """Yield the folders of this process's groups and their parents, of both versions.

    With each come the names of its limit and of the memory that it cannot give back.
    """
    try:
        lines = Path(_PROC, "self/cgroup").read_text().splitlines()
    except OSError:
        lines = []
    # In a container, the process's own group is mounted as the root.
    for line in (*lines, "0::/", "0:memory:/"):
        _, controllers, name = line.split(":", 2)
        own = PurePosixPath(name.lstrip("/"))
        for group in (own, *own.parents):
            if not controllers:
                yield Path(_CGROUPS, group), "memory.max", "anon "
            elif "memory" in controllers.split(","):
                folder = Path(_CGROUPS, controllers, group)
                yield folder, "memory.limit_in_bytes", "total_rss "


def _free_in_control_groups() -> float:
    return min(
        (_field(folder / limit, "") or float("inf"))
        - (_field(folder / "memory.stat", used) or 0)
        for folder, limit, used in _control_groups()
    )


def _free_in_slurm_job() -> float:
    """Return what is left of the job's request, which may have no control group."""
    per_node, per_cpu, n_cpus = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if not n_cpus and (text := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
        n_cpus = int(text)
    # A request of 0 means all of the node's memory.
    mebibytes = per_node or per_cpu * max(n_cpus, 1) or float("inf")
    return 2**20 * mebibytes - 1024 * (_field(f"{_PROC}/self/status", "VmRSS:") or 0)


def _free_address_space() -> float:
    limit = _field(f"{_PROC}/self/limits", "Max address space") or float("inf")
    return limit - 1024 * (_field(f"{_PROC}/self/status", "VmSize:") or 0)
