"""The examples in docstrings, in the README and in docs/ all run, and no link is dead."""

import doctest
import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from gnuradio.otfs_cs import dsp, link

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "python" / "otfs_cs"
TIME_LIMIT = 400  # Seconds. A snippet may be the first to compile the kernels.
FENCED = re.compile(r"^( *)``` *py\w*\n(.*?)^\1```", re.MULTILINE | re.DOTALL | re.IGNORECASE)
OUTPUT = re.compile(r"^```output\n(.*?)^```", re.MULTILINE | re.DOTALL)  # Of the snippet before it.
NUMBER = re.compile(r"-?\d+(?:\.(\d+))?")

# A snippet runs by itself, as a reader would paste it. The tests that it defines run too.
RUNNER = """
import doctest, pathlib, runpy, sys
if pathlib.Path("snippet.py").read_text(encoding="utf-8").startswith(">>>"):
    sys.exit(doctest.testfile("snippet.py", module_relative=False, encoding="utf-8").failed > 0)
for name, value in runpy.run_path("snippet.py", run_name="__main__").items():
    if name.startswith("test_"):
        value()
"""


def modules_with_examples():
    for file in sorted(PACKAGE.rglob("*.py")):
        if ">>>" in file.read_text(encoding="utf-8"):
            parts = file.relative_to(PACKAGE).with_suffix("").parts
            yield ".".join(["gnuradio.otfs_cs", *parts]).removesuffix(".__init__")


def snippets():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        text = page.read_text(encoding="utf-8")
        for match in FENCED.finditer(text):
            line = text.count("\n", 0, match.start()) + 1
            shown = OUTPUT.search(FENCED.split(text[match.end() :])[0])
            code = textwrap.dedent(match[2])
            yield pytest.param(code, shown and shown[1], id=f"{page.name}:{line}")


def public_classes():
    values = [getattr(package, name) for package in (dsp, link) for name in package.__all__]
    return [value for value in values if inspect.isclass(value)]


def test_there_is_something_to_run():
    assert list(modules_with_examples()) and list(snippets()) and public_classes()


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_doctests_pass(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    failed, attempted = doctest.testmod(module, verbose=False)
    assert failed == 0
    prompts = re.findall(r"^ *>>> ", inspect.getsource(module), re.MULTILINE)
    assert attempted == len(prompts), "an example is skipped, or lies where doctest does not look"


@pytest.mark.parametrize("kind", public_classes(), ids=lambda kind: kind.__name__)
def test_every_public_class_has_a_doctest(kind):
    assert doctest.DocTestParser().get_examples(kind.__doc__ or "")


@pytest.mark.parametrize(("code", "shown"), list(snippets()))
def test_a_snippet_runs(code, shown, tmp_path):
    (tmp_path / "snippet.py").write_text(code, encoding="utf-8")
    path = [str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])]
    result = subprocess.run(
        [sys.executable, "-c", RUNNER],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(path)},
        capture_output=True,
        text=True,
        timeout=TIME_LIMIT,
    )
    # A block that fails in its own thread prints its traceback, and the program goes on.
    assert result.returncode == 0 and "Traceback" not in result.stderr, (
        result.stdout + result.stderr
    )
    if shown is not None:
        assert_prints(shown, result.stdout)


def assert_prints(shown, printed):
    """Another processor may end a fit a little elsewhere, or round the other way."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), printed
    for want, got in zip(NUMBER.finditer(shown), NUMBER.finditer(printed), strict=True):
        slack = 1.5 * 10.0 ** -len(want[1]) if want[1] else 0
        assert float(got[0]) == pytest.approx(float(want[0]), rel=0.01, abs=slack), printed


def test_the_script_draws_the_pictures_of_the_delay_doppler_page(tmp_path):
    script = shutil.copy(ROOT / "docs/img/delay_doppler.py", tmp_path)
    printed = subprocess.check_output([sys.executable, script], text=True, timeout=TIME_LIMIT)
    page = (ROOT / "docs/delay-doppler.md").read_text(encoding="utf-8")
    assert {it.name for it in tmp_path.glob("*.png")} == set(re.findall(r"\w+\.png", page))
    omp, ompbr, joint = map(int, re.findall(r"(\d+) paths", printed))
    assert omp > 30 > ompbr > joint == 3


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    titles = re.findall(r"^#+ (.*)", re.sub(r"\]\(.*?\)", "", prose(page)), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def links():
    """Each file, with a link in it and the folder that the link starts from."""
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "examples/README.md"]:
        for target in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page))):
            yield page, target, page.parent
    files = [ROOT / "CMakeLists.txt", ROOT / "pyproject.toml", *ROOT.glob("scripts/*")]
    for folder in "python", "grc", "examples", "benchmarks", "tests", "docs":
        files += [it for it in (ROOT / folder).rglob("*") if it.suffix in (".py", ".grc", ".yml")]
    for file in filter(Path.is_file, files):
        for target in re.findall(r"\bdocs/[\w/-]+\.\w+(?:#[\w-]+)?", file.read_text("utf-8")):
            yield file, target, ROOT


def test_every_link_and_every_page_that_the_code_names_exists():
    def is_alive(file, target, folder):
        name, _, anchor = target.partition("#")
        place = folder / name if name else file
        return place.exists() and (not anchor or anchor in anchors(place))

    found = list(links())
    assert {file.suffix for file, *_ in found} >= {".md", ".py", ".yml"}
    assert not [f"{it[0].relative_to(ROOT)}: {it[1]}" for it in found if not is_alive(*it)]


def test_the_index_lists_every_page():
    listed = {target for file, target, _ in links() if file == ROOT / "docs/README.md"}
    assert {page.name for page in ROOT.glob("docs/*.md")} - listed == {"README.md"}
