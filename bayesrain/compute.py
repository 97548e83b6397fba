"""Where long work runs, whether it shows progress, and how it resumes."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import batched
from multiprocessing.pool import ThreadPool
from pathlib import Path
from typing import Any, ClassVar

import cloudpickle
import joblib
import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn
from threadpoolctl import threadpool_limits

from bayesrain.errors import InputError
from bayesrain.fingerprint import fingerprint
from bayesrain.io.output import read_tree, write_netcdf


@dataclass(frozen=True, kw_only=True)
class Compute:
    """How to run a job. No setting here changes a result.

    Parameters
    ----------
    workers
        Local cores to use; all of them by default.
    scheduler
        Address of a Dask scheduler that takes the independent tasks, and the chains, in place of
        local cores.
    progress
        Show progress bars on standard error.
    cache
        A folder that keeps finished stages, so that an interrupted job resumes.
    """

    workers: int | None = None
    scheduler: str | None = None
    progress: bool = False
    cache: str | Path | None = None
    #: So no stage's key depends on it.
    changes_no_result: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"workers must be at least 1, not {self.workers}.")

    @property
    def cores(self) -> int:
        """The number of local cores in use."""
        return self.workers or int(joblib.cpu_count())

    @contextmanager
    def bar(self, label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
        """Show a progress bar; yields a function that takes the count done so far."""
        columns = ("{task.description:<34}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), disable=not self.progress) as bars:
            task = bars.add_task(label, total=total)
            yield lambda done: bars.update(task, completed=done)
            bars.update(task, total=1, completed=1)

    def map[T, R](
        self, function: Callable[[T], R], items: Iterable[T], label: str, *, threads: bool = True
    ) -> list[R]:
        """Apply `function` to each item, in order.

        Each item must carry its own seed, so that results don't depend on who runs it. Local
        work runs in threads, which suits numba kernels and BLAS; pass ``threads=False`` for
        work that holds the interpreter lock.
        """
        _keep_scratch_memory()
        tasks = list(items)
        results: list[R] = []
        with self.bar(label, len(tasks)) as advance, threadpool_limits(1):
            for result in self._results(function, tasks, threads):
                results.append(result)
                advance(len(results))
        return results

    def in_turn[T, R](
        self, function: Callable[[T], R], items: Sequence[T], label: str
    ) -> Iterator[list[R]]:
        """What `map` gives, a few items at a time, so that memory holds only those."""
        quiet, size = replace(self, progress=False), 2 * self.cores
        with self.bar(label, len(items)) as advance:
            for done, some in enumerate(batched(items, size), start=1):
                yield quiet.map(function, some, "")
                advance(done * size)

    def _results[T, R](
        self, function: Callable[[T], R], tasks: list[T], threads: bool
    ) -> Iterator[R]:
        if self.scheduler is not None and (client := _connect(self.scheduler)):
            with client:
                work = cloudpickle.dumps(function)
                sent = [cloudpickle.dumps(task) for task in tasks]
                for future in [client.submit(_unpack_and_call, work, s, pure=False) for s in sent]:
                    yield future.result()
            return
        workers = max(1, min(self.cores, len(tasks)))
        if threads:
            # Even one worker has its own thread. Ctrl-C reaches only the main one, and can crash a
            # kernel that is handing its result back there.
            with ThreadPool(workers) as pool:
                yield from pool.imap(function, tasks)
            return
        processes = joblib.Parallel(
            workers, return_as="generator", initializer=_end_with, initargs=(os.getpid(),)
        )
        yield from processes(joblib.delayed(function)(task) for task in tasks)

    def stage(self, name: str, make: Callable[[], xr.DataTree]) -> xr.DataTree:
        """Return `make()`, or its kept result from a run with the same values and the same code.

        The key is the `fingerprint` of `make`, so it should close over no more than it needs.
        """
        # Threads of BLAS gain nothing on small matrices, and on a busy machine cost a hundredfold.
        with threadpool_limits(1):
            if self.cache is None or (key := fingerprint(make)) is None:
                return make()
            path = Path(self.cache) / f"{name}-{key}.nc"
            # A stage that is absent or damaged is simply made again.
            with suppress(InputError):
                return read_tree(path)
            write_netcdf(make(), path, overwrite=True)
        # Reading it back gives later stages the very values, and keys, of a run that resumes.
        return read_tree(path)


def _keep_scratch_memory() -> None:
    """Stop glibc from handing kernels' scratch arrays back to the system after every call.

    Faulting them in again costs several times the arithmetic. It keeps blocks up to the size of
    the largest that it has freed (see M_MMAP_THRESHOLD in mallopt(3)), so free a large one.
    """
    np.empty(30 * 2**20, np.uint8)


def _end_with(parent: int) -> None:
    """Make a worker process end when `parent` does, even if that is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _unpack_and_call(function: bytes, task: bytes) -> Any:
    """Arrays that Dask unpacks itself may be misaligned, which compiled code refuses."""
    return cloudpickle.loads(function)(cloudpickle.loads(task))


def _connect(address: str) -> Any:
    """A client of the cluster, or None for a task that is on a cluster already."""
    try:
        from distributed import Client, get_worker
    except ImportError:
        raise InputError("--scheduler needs Dask: install the extra 'bayesrain[dask]'.") from None
    with suppress(ValueError):
        get_worker()
        # A task that waited for tasks of its own could leave no worker free to run them.
        return None
    try:
        return Client(address, timeout="10s", set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
