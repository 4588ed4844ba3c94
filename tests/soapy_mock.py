"""Build soapy_mock.cpp, and make it the only Soapy driver: others may probe the network.

    subprocess.run(..., env={**os.environ, **soapy_mock.environment(record=path)})
    soapy_mock.use(monkeypatch, swap_iq=1)  # for this process

It answers to `driver=mock`, and to `plutosdr`, `hackrf`, `rtlsdr`, `lime`, `bladerf` and `uhd` (a
B200) with those radios' quirks, so GRC's blocks for them run unchanged. All devices of a process
share one cable. Between processes, one `record`s and the other `play`s, or they share a `wire`. It
is never faster than its sample rate. A second Pluto with another `uri` is the first one again.
These are device arguments, and the keywords above give them to every device:

    rates           2e6/1e6:3e6 for a rate and a range, or `whole` for whole MS/s (hackrf), or
                    `clock` for fractions of 16 MHz or of `master_clock_rate` (uhd)
    buffer          only full buffers of this size are sent (hackrf 131072, plutosdr 4096)
    depth           samples that wait to be sent, and are lost if the stream closes (hackrf, lime)
    patience        seconds that it waits for a busy computer, 2 by default. Then zeros go out in
                    mid-burst, and nothing reports it. A real radio has 0
    stalls_after    so many samples, one write takes a second, as if the process were suspended
    calibrates      1 has a strong image, unless its stream started near the present gain (lime)
    gain_tables     1 has a range of receive gains that depends on the frequency (bladerf)
    oscillators     a file that logs how streams power them up and down, as a Pluto's do
    drop_first      1 loses the first write, as gr-soapy's sink can
    overflow_every  after so many samples, the receiver loses up to 1000
    zero_is_narrow  1 has filters of 200 kHz until a bandwidth other than 0 is set (plutosdr)
    sends           0 has no transmitter (rtlsdr)
    bits, tx_gain_max, rx_gain_max
    busy            1 fails to open a stream
    dies_after      so many samples, as if unplugged
    record          a file for the cf32 samples that were sent, before any gain
    play            such a file to receive, as if sent at `play_rate` with a gain of 30 dB
    wire            a named pipe that is the cable, for both ends

The cable's arguments belong to the receiving device:

    loss_db         70, less both gains: 30 and 20 give an SNR of 30 dB, or 17 dB with 8 bits
    cable           0 is none
    swap_iq         1 swaps them
    rate_error      the true sample rate over the one that was set
    ppm             by how much the receiver samples too fast
    carrier_hz      where the signal's centre arrives
"""

import functools
import hashlib
import os
import shutil
import subprocess
from pathlib import Path
from unittest import mock

import pytest

SOURCE = Path(__file__).with_suffix(".cpp")


def environment(**arguments):
    """The variables under which the mock alone can load. Skips the test if it cannot be built."""
    pytest.importorskip("gnuradio.soapy")
    from gnuradio.otfs_cs.lab.devices.device import soapy_modules

    module = _built()
    variables = {
        "SOAPY_SDR_ROOT": str(module.parent / "empty"),
        "SOAPY_SDR_PLUGIN_PATH": str(module.parent),
        "SOAPY_MOCK_ARGS": ",".join(f"{key}={value}" for key, value in arguments.items()),
    }
    with mock.patch.dict(os.environ, variables):
        assert soapy_modules() == [module], "another Soapy driver could load"
    return variables


def use(monkeypatch, **arguments):
    """Set the `environment` for this process and its children, until the test ends."""
    for name, value in environment(**arguments).items():
        monkeypatch.setenv(name, value)


@functools.cache
def _built():
    from gnuradio import gr

    prefix, compiler = Path(gr.prefix()), shutil.which(os.environ.get("CXX", "c++"))
    if not compiler or not (prefix / "include/SoapySDR/Device.hpp").exists():
        pytest.skip("the mock radio needs a C++ compiler and SoapySDR's headers (libsoapysdr-dev)")
    key = hashlib.sha256(SOURCE.read_bytes() + f"{prefix} {gr.version()}".encode()).hexdigest()
    module = SOURCE.parents[1] / "build" / f"soapy-mock-{key[:12]}" / "libmockSupport.so"
    if not module.exists():
        module.parent.mkdir(parents=True, exist_ok=True)
        draft = module.with_suffix(f".{os.getpid()}")  # Another worker may be building it too.
        flags = ["-std=c++17", "-O2", "-shared", "-fPIC", "-pthread"]
        places = [f"-I{prefix}/include", f"-L{prefix}/lib"]
        subprocess.run([compiler, *flags, *places, SOURCE, "-lSoapySDR", "-o", draft], check=True)
        draft.replace(module)
    return module
