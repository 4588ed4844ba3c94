"""The wheel and the CMake install hold every file, and the set-up script fails safely."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from gnuradio.otfs_cs import __version__
from gnuradio.otfs_cs.lab.doctor import DEPENDENCIES

ROOT = Path(__file__).resolve().parents[1]
BLOCKS = {file.name for file in ROOT.glob("grc/*.yml")}
EXAMPLES = {"README.md", *(f"{it.parent.name}/{it.name}" for it in ROOT.glob("examples/*/*.grc"))}

# Let `gnuradio` be the wheel's own folder alone, as it is on a machine without GNU Radio.
WITHOUT_GNURADIO = """
import sys, types
sys.modules["gnuradio"] = types.ModuleType("gnuradio")
sys.modules["gnuradio"].__path__ = [sys.argv[1]]
sys.modules["pmt"] = None
from gnuradio.otfs_cs import dsp
print(dsp.__file__, dsp.Grid().size)
"""


def files_in(folder):
    files = (file.relative_to(folder) for file in folder.rglob("*") if file.is_file())
    return {str(file) for file in files if "__pycache__" not in file.parts}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """The folder of an unpacked wheel, built from a copy so as not to litter the checkout."""
    pytest.importorskip("setuptools", minversion="77")
    source, unpacked = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("wheel")
    for name in ("python", "grc", "examples"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    run(sys.executable, "-c", build, cwd=source)
    with zipfile.ZipFile(source / f"dist/gr_otfs_cs-{__version__}-py3-none-any.whl") as archive:
        archive.extractall(unpacked)
    return unpacked


def test_wheel_is_complete(wheel):
    assert [path.name for path in (wheel / "gnuradio").iterdir()] == ["otfs_cs"]
    assert files_in(wheel / "gnuradio/otfs_cs") == files_in(ROOT / "python/otfs_cs")
    (blocks,) = wheel.glob("*.data/data/share/gnuradio/grc/blocks")
    assert files_in(blocks) == BLOCKS
    assert files_in(blocks.parents[1] / "examples/otfs_cs") == EXAMPLES
    (entry_points,) = wheel.glob("*.dist-info/entry_points.txt")
    assert "otfs-cs = gnuradio.otfs_cs.cli.main:main" in entry_points.read_text()


def test_doctor_and_cmake_know_the_wheels_dependencies(wheel):
    (metadata,) = wheel.glob("*.dist-info/METADATA")
    required = re.findall(r"^Requires-Dist: (\w+)(?!.*extra ==)", metadata.read_text(), re.M)
    assert set(required) == set(DEPENDENCIES)
    assert f'"{" ".join(DEPENDENCIES)}"' in (ROOT / "CMakeLists.txt").read_text()


def test_dsp_imports_without_gnu_radio(wheel):
    output = run(sys.executable, "-B", "-c", WITHOUT_GNURADIO, wheel / "gnuradio")
    assert output == f"{wheel}/gnuradio/otfs_cs/dsp/__init__.py 256\n"


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs cmake")
def test_cmake_install_is_complete_and_can_be_undone(tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "a [préfix]"
    options = (f"-DPYTHON_EXECUTABLE={sys.executable}", f"-DCMAKE_INSTALL_PREFIX={prefix}")
    run("cmake", "-S", ROOT, "-B", build, *options)
    run("cmake", "--build", build, "--target", "install")

    (package,) = prefix.glob("lib/*/*/gnuradio/otfs_cs")
    assert files_in(package) == files_in(ROOT / "python/otfs_cs")
    assert files_in(prefix / "share/gnuradio/grc/blocks") == BLOCKS
    assert files_in(prefix / "share/gnuradio/examples/otfs_cs") == EXAMPLES
    assert run(prefix / "bin/otfs-cs", "--version", cwd=tmp_path) == f"otfs-cs {__version__}\n"
    listed = re.findall(r"Test +#\d+: (\w+)", run("ctest", "-N", cwd=build))
    tests = [*ROOT.glob("tests/**/qa_*.py"), *ROOT.glob("tests/**/test_*.py")]
    assert sorted(listed) == sorted(file.stem for file in tests)

    run(sys.executable, "-m", "compileall", "-q", package / "cli")
    theirs = {"share/gnuradio/grc/blocks/other.block.yml", "share/gnuradio/examples/otfs_cs/my.grc"}
    for name in theirs:
        (prefix / name).touch()
    for _ in range(2):
        run("cmake", "--build", build, "--target", "uninstall")
        assert files_in(prefix) == theirs
        assert not package.exists()  # Python would import even an empty folder.


def failed_setup(**variables):
    variables = {**os.environ, **{name: str(value) for name, value in variables.items()}}
    done = subprocess.run([ROOT / "scripts/demo"], env=variables, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    return done.stderr


def test_setup_leaves_a_folder_that_is_not_its_own(tmp_path):
    (tmp_path / "mine").touch()
    assert "not made by these scripts" in failed_setup(OTFS_CS_VENV=tmp_path)
    assert files_in(tmp_path) == {"mine"}


def test_setup_installs_nothing_when_the_named_python_is_wrong(tmp_path):
    errors = failed_setup(OTFS_CS_VENV=tmp_path, OTFS_CS_PYTHON=tmp_path / "no-python")
    assert "no-python will not do" in errors
    assert not files_in(tmp_path)


def test_setup_says_that_micromamba_is_missing(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tools := tmp_path / "bin").mkdir()
    for name in "bash", "dirname", "readlink", "head", "ls":
        (tools / name).symlink_to(shutil.which(name))
    variables = {"PATH": str(tools), "OTFS_CS_INSTALLER": "conda"}
    done = subprocess.run(
        [tmp_path / "scripts/demo"], env=variables, capture_output=True, text=True
    )
    assert done.returncode == 1 and "micromamba, mamba or conda, and none is on" in done.stderr
