"""Run jobs through joblib as this process would, and outlive a worker's death."""

import os
import socket
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache
from itertools import islice, starmap
from typing import Any

import joblib
import mne
from threadpoolctl import ThreadpoolController

from .memory import LIMIT_VARIABLE
from .messages import logger, progress


class WorkerDied:
    """Stands for the result of a job that kills its worker even when run alone."""


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@cache
def _thread_pools() -> ThreadpoolController:
    # Looking for the libraries takes longer than a small fit.
    return ThreadpoolController()


def _share_of_threads(n_workers: int) -> AbstractContextManager[Any]:
    """Lower each thread pool to one worker's share of the cores.

    joblib does so only where no variable such as OMP_NUM_THREADS is set.
    """
    share, pools = max(joblib.cpu_count() // n_workers, 1), ThreadpoolController()
    limits = {p["prefix"]: min(p["num_threads"], share) for p in pools.info()}
    return pools.limit(limits=limits)


@dataclass(frozen=True)
class _Settings:
    """What a worker must be told, because it is reused and keeps its first state."""

    home: tuple[str, int]
    n_workers: int
    log_level: int
    memory_limit: str

    @contextmanager
    def applied(self) -> Iterator[None]:
        with ExitStack() as stack:
            if _process() != self.home:
                os.environ[LIMIT_VARIABLE] = self.memory_limit
                stack.enter_context(mne.use_log_level(self.log_level))
                stack.enter_context(_share_of_threads(self.n_workers))
            yield


def _call(
    function: Callable[..., Any], index: int, job: tuple[Any, ...], settings: _Settings
) -> tuple[int, Any]:
    with settings.applied():
        return index, function(*job)


def _is_death(error: Exception) -> bool:
    # The second is Dask's, which need not be installed.
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


def in_threads(
    function: Callable[[Any], Any], items: Sequence[Any], n_jobs: int | None, label: str
) -> list[Any]:
    """Return ``function`` of each item, for work on arrays that this process holds."""
    each = _threaded(function, zip(items), len(items), n_jobs)
    return list(progress(each, label, len(items)))


def map_arrays(
    function: Callable[..., Any],
    jobs: Iterable[tuple[Any, ...]],
    count: int,
    n_jobs: int | None,
    label: str,
) -> Iterator[Any]:
    """Yield ``function(*job)`` in order, from any Dask cluster or else from threads."""
    if "Dask" in type(joblib.parallel.get_active_backend()[0]).__name__:
        each = _on_cluster(function, iter(jobs), n_jobs)
    else:
        each = _threaded(function, jobs, count, n_jobs)
    return iter(progress(each, label, count))


def _on_cluster(
    function: Callable[..., Any], jobs: Iterator[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Any]:
    # Dask cannot yield results as they come, so they are asked for a few at a time.
    while some := list(islice(jobs, 8 * joblib.effective_n_jobs(n_jobs))):
        yield from joblib.Parallel(n_jobs)(
            joblib.delayed(function)(*job) for job in some
        )


def _threaded(
    function: Callable[..., Any],
    jobs: Iterable[tuple[Any, ...]],
    count: int,
    n_jobs: int | None,
) -> Iterator[Any]:
    """Give the cores to whole jobs: on small matrices, BLAS's own threads only wait.

    By default there are as many threads as BLAS would have had.
    """
    blas = _thread_pools().select(user_api="blas")
    wanted = max((pool["num_threads"] for pool in blas.info()), default=1)
    wanted = wanted if n_jobs is None else joblib.effective_n_jobs(n_jobs)
    n_threads = min(wanted, joblib.cpu_count(), count)
    if n_threads < 2:
        with blas.limit(limits=1) if count > 1 else nullcontext():
            yield from starmap(function, jobs)
        return
    with blas.limit(limits=1), ThreadPoolExecutor(n_threads) as pool:
        pending: deque[Future[Any]] = deque()
        for job in jobs:
            pending.append(pool.submit(function, *job))
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def run_jobs(
    function: Callable[..., Any],
    jobs: Iterable[tuple[int, tuple[Any, ...]]],
    n_jobs: int | None,
) -> Iterator[tuple[int, Any]]:
    """Yield each job's number and ``function(*job)``, as they finish.

    Jobs are drawn only a few ahead. A death takes the whole pool with it, so the jobs
    that were under way are then tried one at a time.
    """
    n_workers = joblib.effective_n_jobs(n_jobs)
    level, limit = logger.getEffectiveLevel(), os.environ.get(LIMIT_VARIABLE, "")
    settings = _Settings(_process(), n_workers, level, limit)
    under_way: dict[int, tuple[Any, ...]] = {}

    def run(batch: Iterable[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        calls = (
            joblib.delayed(_call)(function, i, under_way.setdefault(i, job), settings)
            for i, job in batch
        )
        # The backend "multiprocessing" gives all results at once.
        form = "generator_unordered" if backend.supports_return_generator else "list"
        pool = joblib.Parallel(n_jobs, return_as=form, batch_size=1)
        try:
            for index, result in pool(calls):
                del under_way[index]
                yield index, result
        except Exception as error:
            if not _is_death(error):
                raise
            if not under_way:
                raise OSError(f"The workers could not start: {error}") from error

    backend, _ = joblib.parallel.get_active_backend()
    is_threaded = n_workers > 1 and getattr(backend, "uses_threads", False)
    remaining = iter(jobs)
    with _share_of_threads(n_workers) if is_threaded else nullcontext():
        yield from run(remaining)
        while under_way:
            for index, job in sorted(under_way.items()):
                yield from run([(index, job)])
                if under_way.pop(index, None) is not None:
                    yield index, WorkerDied()
            yield from run(remaining)
