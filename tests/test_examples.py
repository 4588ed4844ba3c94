"""Compile every example with grcc, and run those that need no radio, or only Soapy's mock.

A new file in examples/*/ is found by itself. A headless one must end by itself: add what it should
print to `PRINTS`. For a Qt one, see qt_example.py. UHD and IIO blocks are never made, since they
probe the network, and nor are those of a sound card or a TUN device.
"""

import functools
import importlib.util
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import soapy_mock
from gnuradio import gr
from gnuradio.otfs_cs.lab.devices.device import Device, RadioSettings
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver, Link
from packets import payloads
from scipy.io import wavfile
from scipy.signal import resample_poly

yaml = pytest.importorskip("yaml")

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = {file.stem: file for file in sorted(ROOT.glob("examples/*/*.grc"))}
ON_RADIOS = [name for name, file in EXAMPLES.items() if file.parent.name == "radios"]

# Parts of GNU Radio, which are also how their blocks' IDs start.
RADIOS = {"uhd", "soapy", "iio"}
NOT_ALONE = RADIOS | {"zeromq", "audio"}
OPTIONAL = NOT_ALONE | {"qtgui"}

PRINTS = {
    "four_antennas": r"(?s)estimated +2\.[23].* -(39|40)\.\d\d\n.*2[3-6]\.\d dB combined",
    "estimate_paths": r"(?s)Block 8: NMSE -[34]\d\.\d dB.*true +2\.300.*estimated +2\.[23]",
    "file_transfer": r"Received received.bin intact in \d+ packets",
}
FIRST_PACKETS = """
import runpy, sys
from gnuradio.otfs_cs.testing import running, wait_until
from PyQt5.QtWidgets import QApplication
application, top = QApplication([]), runpy.run_path(sys.argv[1])["link_loopback"]()
with running(top):
    wait_until(lambda: top.rx.counts["delivered"] >= 3)
"""
HACKRF_BUFFER = 131072


@functools.cache
def design_of(example):
    return yaml.safe_load(example.read_text())


def blocks_of(example, kind=""):
    """By name, the parameters of the blocks whose ID matches `kind`."""
    blocks = design_of(example)["blocks"]
    return {block["name"]: block["parameters"] for block in blocks if re.match(kind, block["id"])}


def components(example):
    """The optional parts of GNU Radio that an example uses."""
    design = design_of(example)
    used = {block["id"].split("_")[0] for block in design["blocks"]} & OPTIONAL
    is_qt = design["options"]["parameters"].get("generate_options", "qt_gui") == "qt_gui"
    return used | {"qtgui"} if is_qt else used


def python(*arguments, folder, status=0):
    """Run Python in `folder`, where GRC finds our blocks and Qt needs no screen."""
    settings = {
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        "XDG_CONFIG_HOME": str(folder),
    }
    result = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env={**os.environ, **settings},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=500,  # it may be the first to compile the kernels
    )
    assert result.returncode == status, result.stdout
    # FFTW complains of a wisdom file from another build, which is no fault of ours.
    assert not re.search("Traceback|(?<!import_wisdom ):error:", result.stdout), result.stdout
    return result.stdout


def lacking(example):
    parts = sorted(components(example) | {"grc"})
    return [part for part in parts if importlib.util.find_spec(f"gnuradio.{part}") is None]


def compile_all(examples, folder):
    """Returns a function from an example to its script, which skips if GNU Radio lacks a part."""
    if possible := [example for example in examples if not lacking(example)]:
        grcc = shutil.which("grcc", path=Path(gr.prefix(), "bin")) or shutil.which("grcc")
        python(grcc, "--output", folder, *possible, folder=folder)

    def script_of(example):
        if lacking(example):
            pytest.skip(f"this GNU Radio has no {', '.join(lacking(example))}")
        return folder / f"{design_of(example)['options']['parameters']['id']}.py"

    return script_of


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    """Gives an example's script by its name."""
    folder = tmp_path_factory.mktemp("scripts")
    script_of = compile_all(EXAMPLES.values(), folder)
    # GRC leaves `self.` off a variable's attribute in a callback, and we cannot run every example.
    python("-m", "ruff", "check", "--isolated", "--select", "F821", ".", folder=folder)
    return lambda name: script_of(EXAMPLES[name])


def run_window(script, *arguments, folder):
    printed = python(Path(__file__).with_name("qt_example.py"), script, *arguments, folder=folder)
    controls = blocks_of(EXAMPLES[script.stem], "variable_qtgui_")
    assert controls and set(controls) <= set(re.findall(r"moved (\w+)", printed))
    return printed


@pytest.mark.parametrize("name", EXAMPLES)
def test_example(name, script, tmp_path):
    assert "otfs_cs." in script(name).read_text()
    used = components(EXAMPLES[name])
    if used & NOT_ALONE or blocks_of(EXAMPLES[name], "network_tuntap"):
        return
    if "qtgui" in used:
        run_window(script(name), folder=tmp_path)
    else:
        shutil.copy(EXAMPLES[name], tmp_path)  # GRC runs an example in its folder.
        assert re.search(PRINTS[name], python(script(name), folder=tmp_path))


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_explains_itself_and_is_listed(name):
    example = EXAMPLES[name]
    comments = {key: it["comment"] for key, it in blocks_of(example).items() if "comment" in it}
    assert len(comments["about"].split()) >= 15 and len(comments) >= 4
    assert f"]({example.parent.name}/{example.name})" in (ROOT / "examples/README.md").read_text()


def test_the_pages_name_only_examples_that_exist():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "examples/README.md"]
    text = "".join(page.read_text() for page in pages)
    named = set(re.findall(r"examples/(?:otfs_cs/)?([\w/*]+\.grc)", text))
    assert named and [path for path in named if not list(ROOT.glob(f"examples/{path}"))] == []


@pytest.mark.parametrize("name", ON_RADIOS)
def test_a_radio_example_suits_its_driver(name, script):
    """Most of this was read in the drivers' sources; docs/sdr-loopback.md has the reasons."""
    example, code = EXAMPLES[name], script(name).read_text()
    blocks = blocks_of(example)
    gains = [
        f"{end}-gain" for end, way in (("tx", "out"), ("rx", "in")) if f"radio_{way}" in blocks
    ]
    assert gains and all(f'"--{flag}"' in code for flag in ("freq", "samp-rate", "device", *gains))
    assert blocks_of(example, "qtgui_freq_sink")
    assert all(it["live"] == "True" for it in blocks_of(example, "otfs_cs_receiver").values())
    assert float(blocks.get("tx_gain", {"value": 0})["value"]) == 0
    # A length tag leaves UHD with a stale time, can cost Soapy a burst, and must be IIO's buffer.
    assert "packet_len" not in code

    for radio in blocks_of(example, "(soapy|iio)_pluto").values():
        assert "samp_rate" in radio["bandwidth"]
    if blocks_of(example, "soapy.*sink"):
        assert int(blocks["tx"]["pad_multiple"]) % HACKRF_BUFFER == 0
        assert float(blocks["samp_rate"]["value"]) % 1e6 == 0
    for sink in blocks_of(example, "iio.*sink").values():
        assert blocks["tx"]["pad_multiple"] == sink["buffer_size"]


def test_the_iio_example_powers_up_what_our_commands_leave_off(script, tmp_path, monkeypatch):
    soapy_mock.use(monkeypatch, oscillators=tmp_path / "log")
    for sending in True, False:
        Device(RadioSettings("plutosdr", 915e6, 2e6), sending)
    states = dict(line.split() for line in (tmp_path / "log").read_text().splitlines())
    assert list(states.values()) == ["powerdown=1"] * 2

    # The real blocks would look for a radio, so the snippet gets stand-ins.
    iio, top = mock.Mock(), mock.Mock()
    iio.attr_updater = lambda name, value, _: f"{name}={value}"
    iio.attr_sink = lambda uri, chip, channel, kind, output: channel
    exec(blocks_of(EXAMPLES["link_iio"])["power_up"]["code"], {"iio": iio, "self": top})
    for (setting, _), (channel, _) in (call.args for call in top.msg_connect.call_args_list):
        states[channel] = setting
    assert list(states.values()) == ["powerdown=0"] * 2
    assert "snipfcn_power_up(tb)" in script("link_iio").read_text()


def test_the_soapy_loopback_works_on_a_mock_pluto(script, tmp_path, monkeypatch):
    soapy_mock.use(monkeypatch)
    options = "--freq=433M", "--samp-rate=4e6", "--tx-gain=35", "--rx-gain=22"
    assert "tPtG" not in run_window(script("link_soapy"), *options, folder=tmp_path)


def test_text_goes_from_a_mock_hackrf_to_a_mock_rtl_sdr(script, tmp_path, monkeypatch):
    soapy_mock.use(monkeypatch, record="air.cf32")
    run_window(script("hackrf_transmit"), "--text=CQ at 2 MS/s", folder=tmp_path)
    soapy_mock.use(monkeypatch, play="air.cf32", play_rate=2e6, carrier_hz=25e3, ppm=30)
    # 3.10.12's block gives the driver a buffer length, and the mock takes no stream arguments.
    receive = tmp_path / "rtlsdr_receive.py"
    receive.write_text(re.sub(r"bufflen=\d+", "", script(receive.stem).read_text()))
    assert "shown: CQ at 2 MS/s" in run_window(receive, folder=tmp_path)


def test_a_twin_of_the_audio_chat_speaks_into_a_file_and_listens_to_another(tmp_path):
    design, link = yaml.safe_load(EXAMPLES["audio_chat"].read_text()), Link.for_audio()
    blocks = {block["name"]: block for block in design["blocks"]}
    wav = {"name": "wav", "id": "blocks_wavfile_sink"}
    wav["parameters"] = {"file": "said.wav", "samp_rate": "audio_rate"}
    design["blocks"].append(blocks["speaker"] | wav)
    design["connections"].append(["speaker", "0", "wav", "0"])
    clock = {"type": "float", "samples_per_second": "10 * audio_rate"}
    blocks["speaker"].update(id="blocks_throttle", parameters=clock)
    blocks["microphone"].update(id="blocks_wavfile_source", parameters={"file": "heard.wav"})
    blocks["rx"]["parameters"]["live"] = "False"  # A file outruns any decoder.
    (twin := tmp_path / "audio_chat.grc").write_text(yaml.safe_dump(design))

    def carrier(samples):
        return np.exp(2j * np.pi * 1500 / 48000 * np.arange(len(samples)))

    sound = resample_poly(np.pad(BurstBuilder(link).build(b"CQ by sound"), 8000), 6, 1)
    wavfile.write(tmp_path / "heard.wav", 48000, (9000 * sound * carrier(sound)).real.astype("i2"))
    assert "shown: CQ by sound" in run_window(compile_all([twin], tmp_path)(twin), folder=tmp_path)
    rate, sound = wavfile.read(tmp_path / "said.wav")
    (burst,) = BurstReceiver(link).push(resample_poly(sound / carrier(sound), 1, 6) / 2**15)
    assert rate == 48000 and 0.4 < abs(sound).max() / 2**15 < 0.5
    assert burst.payload.decode() == "Grüße" and abs(burst.carrier_offset) < 1e-3


def test_a_file_that_does_not_arrive_whole_replaces_nothing(script, tmp_path):
    (tmp_path / "sent").write_bytes(*payloads(5000))
    (tmp_path / "kept").write_text("mine")
    options = "--input-path=sent", "--output-path=kept", "--snr-db=-20"
    printed = python(script("file_transfer"), *options, folder=tmp_path, status=1)
    assert "Only 0 of 5 packets arrived" in printed
    assert (tmp_path / "kept").read_text() == "mine"


@pytest.mark.parametrize("saved", sorted(ROOT.glob("tests/golden/*.grc")), ids=lambda p: p.stem)
def test_flowgraphs_saved_with_a_release_still_compile(saved, tmp_path):
    assert "otfs_cs." in compile_all([saved], tmp_path)(saved).read_text()


@pytest.mark.parametrize(("folder", "count"), [("examples-v1", 8), ("examples-v2", 6)])
def test_the_released_examples_still_compile(folder, count, tmp_path):
    """They are not run: some would open a radio."""
    examples = sorted(ROOT.glob(f"tests/golden/{folder}/*.grc"), key=lacking)  # Skips come last.
    assert len(examples) == count
    script_of = compile_all(examples, tmp_path)
    for example in examples:
        assert "otfs_cs." in script_of(example).read_text()


def test_the_released_examples_still_carry_their_packets(tmp_path):
    chat, transfer = (
        ROOT / f"tests/golden/examples-v2/{it}.grc" for it in ("chat", "file_transfer")
    )
    script_of = compile_all([transfer, chat], tmp_path)
    shutil.copy(transfer, tmp_path)
    assert re.search(PRINTS[transfer.stem], python(script_of(transfer), folder=tmp_path))
    run_window(script_of(chat), folder=tmp_path)


def test_the_first_loopback_carries_its_packets_after_the_changelogs_step(tmp_path):
    """It names no pilots, so it is like a new Link, but has more Doppler than that follows."""
    text = (ROOT / "tests/golden/examples-v1/link_loopback.grc").read_text()
    link, example = "  id: otfs_cs_link\n  parameters:\n", tmp_path / "link_loopback.grc"
    example.write_text(text.replace(link, f"{link}    pilots: block\n"))
    python("-c", FIRST_PACKETS, compile_all([example], tmp_path)(example), folder=tmp_path)


def test_every_block_is_in_a_saved_flowgraph():
    designs = map(design_of, ROOT.glob("tests/golden/**/*.grc"))
    saved = {block["id"] for design in designs for block in design["blocks"]}
    ours = {file.name.removesuffix(".block.yml") for file in ROOT.glob("grc/*.block.yml")}
    assert ours and ours - saved == set()


@pytest.mark.parametrize(
    ("size", "order"), [(0, ("receive", "transmit")), (450_001, ("transmit", "receive"))]
)
def test_two_processes_carry_a_file_whichever_starts_first(script, tmp_path, size, order):
    (tmp_path / "transmit").write_bytes(*payloads(size))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = str(probe.getsockname()[1])

    def run(end):
        time.sleep(2 * order.index(end))
        return python(script(f"zmq_{end}"), "--path", end, "--port", port, folder=tmp_path)

    with ThreadPoolExecutor(2) as pool:
        assert "intact" in "".join(pool.map(run, order))
    assert (tmp_path / "receive").read_bytes() == (tmp_path / "transmit").read_bytes()
