"""Runs independent jobs on all cores, with a progress bar and a clean end on Ctrl-C."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
import types
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from multiprocessing.context import SpawnContext, SpawnProcess
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from .._cores import usable_cores

Job = TypeVar("Job")
Result = TypeVar("Result")


def progress(total: float | None, description: str, unit: str = "job", **options: Any) -> Any:
    """Make a tqdm bar on standard error. In a log it appears only on long work, and seldom."""
    pace = {} if sys.stderr.isatty() else {"delay": 5, "mininterval": 5}
    return tqdm(total=total, desc=description, unit=unit, **{**pace, **options})


@contextlib.contextmanager
def pool(workers: int | None = None) -> Iterator[Executor]:
    """Yield an executor of `workers` processes (default: all usable cores), one thread each.

    Leaving the block abandons whatever has not finished. No worker outlives this process. Workers
    do not run the main script, so it needs no `__name__` guard, and no job may be defined in it.
    """
    context = _Context()
    lifeline, our_end = context.Pipe(duplex=False)
    executor = ProcessPoolExecutor(workers or usable_cores(), context, _start_worker, (lifeline,))
    try:
        yield executor
    except BrokenProcessPool:
        raise OSError("a worker process died, perhaps short of memory; try fewer workers") from None
    finally:
        our_end.close()
        executor.shutdown()
        lifeline.close()


def parallel_map(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    description: str,
    workers: int | None = None,
    unit: str = "job",
) -> list[Result]:
    """Return `function` of each job, in the order of `jobs`. The first failure ends them all."""
    with pool(workers) as executor, progress(len(jobs), description, unit) as bar:
        futures = [executor.submit(function, job) for job in jobs]
        for future in as_completed(futures):
            future.result()
            bar.update()
    return [future.result() for future in futures]


class _Worker(SpawnProcess):
    """Starts without the main script, and leaves Ctrl-C to the parent from the very start."""

    def start(self) -> None:
        with contextlib.ExitStack() as restore:
            restore.callback(sys.modules.update, __main__=sys.modules["__main__"])
            sys.modules["__main__"] = types.ModuleType("__main__")
            # A new process inherits an ignored signal. Only the main thread may set one.
            if threading.current_thread() is threading.main_thread():
                handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
                restore.callback(signal.signal, signal.SIGINT, handler)
            super().start()


class _Context(SpawnContext):
    """Spawns workers, since a fork of a process with GNU Radio's or BLAS's threads can deadlock."""

    Process = _Worker


def _start_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Where it was not inherited.
    # The variables reach the libraries that load later, and the call those already loaded.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, args=(lifeline,), daemon=True).start()


def _exit_with_parent(lifeline: Connection) -> None:
    with contextlib.suppress(EOFError):
        lifeline.recv_bytes()
    os._exit(0)
