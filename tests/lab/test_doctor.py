"""`otfs-cs doctor` on installs that are broken in the ways that users break them."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import soapy_mock
from gnuradio.otfs_cs.lab import doctor

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def shadow(tmp_path, monkeypatch):
    """Put a module of the given text in front of the real one, for child processes."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)

    return write


def run_doctor(*python):
    done = subprocess.run([*python, "doctor", "--json"], capture_output=True, text=True)
    return done, {check["check"]: check for check in json.loads(done.stdout)["checks"]}


def test_a_sound_install_passes():
    checks = [doctor.gnuradio(), doctor.package(), doctor.kernel_cache(), doctor.qt()]
    assert [check.status for check in checks] == ["ok"] * 4


def test_it_runs_with_nothing_but_python(tmp_path, monkeypatch):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path], check=True)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.chdir(ROOT / "python")
    done, checks = run_doctor(tmp_path / "bin/python", "-m", "otfs_cs")
    assert done.returncode == 1
    assert len(done.stderr.splitlines()) == 1
    for name in ("GNU Radio", "otfs_cs", "numpy", "numba"):
        assert checks[name]["status"] == "fail"
        assert checks[name]["fix"]


def test_numpy_2_under_an_older_gnu_radio(shadow):
    shadow("gnuradio/__init__.py", "")
    shadow("gnuradio/gr.py", "raise ImportError('numpy.core.multiarray failed to import')")
    fixes = {finding.check: finding.fix for finding in doctor.examine()}
    assert "'numpy<2'" in fixes["GNU Radio"]
    assert "numba" not in fixes  # its fix would hold NumPy at the wrong version


@pytest.mark.parametrize(
    ("version", "status"),
    [
        ("3.10.1.1", "fail"),
        ("v3.9.8.0-12-g1a2b", "fail"),
        ("3.10.5.0", "ok"),
        ("v3.10.12.0", "ok"),
        ("3.11.0.0git", "warn"),
        ("1a2b3c4", "warn"),
    ],
)
def test_an_old_gnu_radio_is_refused(version, status, shadow):
    shadow("gnuradio/__init__.py", "")
    shadow("gnuradio/gr.py", f"version = lambda: {version!r}")
    assert doctor.gnuradio().status == status
    assert f"oldest_gnuradio={doctor.OLDEST_GNURADIO}\n" in (ROOT / "scripts/_setup.sh").read_text()


def test_soapy_drivers_are_listed_and_never_loaded(tmp_path, monkeypatch):
    soapy_mock.use(monkeypatch)
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(tmp_path))
    finding = doctor.soapy()
    assert finding.status == "warn" and "soapysdr-module-" in finding.fix
    for name in "HackRF", "PlutoSDR", "bladeRF", "LMS7", "rtlsdr", "uhd":
        (tmp_path / f"lib{name}Support.so").touch()  # SoapySDR would complain of loading this.
    assert doctor.soapy().detail == "--device takes bladerf, hackrf, lime, plutosdr, rtlsdr, uhd"
    assert doctor.run_probe(doctor._PRINT_SOAPY_DRIVERS).errors == ""


def test_missing_radio_blocks_are_warnings_that_name_the_package(shadow):
    shadow("gnuradio/__init__.py", "")
    for name in ("soapy", "uhd", "iio"):
        finding = getattr(doctor, name)()
        assert finding.status == "warn" and f"gnuradio-{name}" in finding.fix
    shadow("gnuradio/iio.py", "raise SystemExit('loaded')")
    assert doctor.iio().status == "ok"


def test_a_crashing_import_is_survived_and_its_fix_keeps_numpy(shadow):
    import numpy

    shadow("numba.py", "import os, signal; os.kill(os.getpid(), signal.SIGKILL)")
    finding = doctor.dependency("numba")
    assert (finding.status, finding.detail) == ("fail", "Python crashed with signal 9")
    assert f"numba numpy=={numpy.__version__}" in finding.fix or "-m venv" in finding.fix


def test_unfound_blocks_get_a_fix_that_works(tmp_path, monkeypatch):
    blocks = tmp_path / "my $prefix/share/gnuradio/grc/blocks"
    blocks.mkdir(parents=True)
    (blocks / "otfs_cs_one.block.yml").write_text("new")
    monkeypatch.setattr(doctor, "PACKAGE", tmp_path / "my $prefix/lib/gnuradio/otfs_cs")
    # Hide any copy that is really installed on this machine.
    real = doctor._block_files
    monkeypatch.setattr(doctor, "_block_files", lambda f: real(f) if tmp_path in f.parents else {})
    monkeypatch.delenv("GRC_BLOCKS_PATH", raising=False)

    finding = doctor.grc_blocks()
    assert finding.status == "fail"
    monkeypatch.setenv(*shlex.split(finding.fix)[1].split("=", 1))
    assert doctor.grc_blocks().status == "ok"

    stale = tmp_path / "stale"
    stale.mkdir()
    (stale / "otfs_cs_one.block.yml").write_text("old")
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(stale), prepend=os.pathsep)
    assert doctor.grc_blocks().detail == f"those in {stale} are from another version"
