"""The process pool: order, failures, one thread each, and no orphans."""

import os
import select
import signal
import subprocess
import sys

import pytest
from gnuradio.otfs_cs.lab import workers

SLEEPER = """
import sys
from gnuradio.otfs_cs.lab import workers

try:
    workers.parallel_map(exec, ["import time; print(flush=True); time.sleep(500)"] * 50, "naps", 2)
except KeyboardInterrupt:
    sys.exit(130)
"""


def blas_threads():
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_info

    return {library["num_threads"] for library in threadpool_info()}


def test_results_keep_their_order():
    assert workers.parallel_map(abs, range(-20, 0), "test", 2) == list(range(20, 0, -1))


def test_a_failure_reaches_the_caller():
    with pytest.raises(ValueError, match="'x'"):
        workers.parallel_map(int, ["1", "x", "3"], "test", 2)


def test_a_dead_worker_is_an_error_not_a_hang():
    with pytest.raises(OSError, match="worker process died"):
        workers.parallel_map(os._exit, [1], "test", 1)


def test_workers_use_one_blas_thread_and_leave_us_alone():
    before = dict(os.environ)
    with workers.pool(1) as executor:
        assert executor.submit(blas_threads).result() <= {1}
    assert dict(os.environ) == before


def test_a_worker_ignores_ctrl_c_from_its_first_instruction():
    before = signal.getsignal(signal.SIGINT)
    worker = workers._Context().Process(target=signal.raise_signal, args=[signal.SIGINT])
    worker.start()
    worker.join()
    assert worker.exitcode == 0 and signal.getsignal(signal.SIGINT) is before


@pytest.mark.parametrize("ctrl_c", [True, False], ids=["ctrl-c", "parent killed"])
def test_no_worker_outlives_the_parent(tmp_path, ctrl_c):
    script = tmp_path / "sleeper.py"
    script.write_text(SLEEPER)
    with subprocess.Popen(
        [sys.executable, script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as parent:
        assert select.select([parent.stdout], [], [], 120)[0]
        if ctrl_c:
            os.killpg(parent.pid, signal.SIGINT)
        else:
            parent.kill()
        # The pipes close only when the last worker is gone.
        _, errors = parent.communicate(timeout=120)
    assert parent.returncode == (130 if ctrl_c else -signal.SIGKILL)
    assert b"Traceback" not in errors
