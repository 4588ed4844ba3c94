"""Runs a sweep's jobs on a Dask cluster. Dask gives a dead worker's jobs to the others."""

from __future__ import annotations

import contextlib
import functools
import logging
import pkgutil
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from ... import __version__
from .runner import Workers

CONNECT_SECONDS = 10


@contextlib.contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """Connect to the scheduler at `address`, whose workers may come and go."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask; install it with: pip install 'dask[distributed]'"
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"no Dask scheduler answers at {address} ({error}); check the address, as in"
            " tcp://127.0.0.1:8786"
        ) from None
    lost = f"lost the Dask scheduler at {address}; the same command resumes the sweep"
    checked: set[str] = set()

    @functools.lru_cache(maxsize=1)
    def threads(_second: int) -> int:
        """Asked at most once a second."""
        try:
            workers = client.nthreads()
            _check_installs(client, [worker for worker in workers if worker not in checked])
        except (OSError, RuntimeError):
            raise OSError(lost) from None
        checked.update(workers)
        return sum(workers.values())

    def count() -> int:
        if client.status != "running":
            raise OSError(lost)
        return threads(int(time.monotonic()))

    with _quiet(), client:
        try:
            yield Workers(client.get_executor(pure=False), count)
        except CancelledError:
            raise OSError(lost) from None
        except distributed.KilledWorker:
            raise OSError(
                "one job outlived several Dask workers; their logs say why they died"
            ) from None
        except (ImportError, RuntimeError) as error:
            if client.status != "running":
                raise OSError(lost) from None
            raise OSError(
                "the cluster could not run a job; its scheduler and workers need this version of"
                f" gr-otfs_cs, and GNU Radio ({error})"
            ) from None


def _check_installs(client: Any, workers: list[str]) -> None:
    """A worker that cannot unpickle a job just dies, so ask with a standard function first."""
    if not workers:
        return
    name = f"{__name__.partition('.lab.')[0]}:__version__"
    answers = client.run(pkgutil.resolve_name, name, workers=workers, on_error="return")
    for worker, answer in answers.items():
        if isinstance(answer, ImportError):
            raise ValueError(f"the Dask worker {worker} lacks gr-otfs_cs ({answer}); install it")
        # Any other exception is a worker that has just left.
        if isinstance(answer, str) and answer != __version__:
            raise ValueError(
                f"the Dask worker {worker} has gr-otfs_cs {answer}, whose results may differ;"
                f" install {__version__} there and restart it"
            )


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each failure that we report in a line."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
