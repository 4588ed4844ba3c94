"""Blocks that are dropped on a new canvas and wired, as GRC generates and runs them."""

import itertools
import runpy

import numpy as np
import pytest
from gnuradio import otfs_cs
from gnuradio.otfs_cs.testing import post, run, running, wait_until
from packets import make_pdu, metadata_of, payload_of, payloads

pytest.importorskip("gnuradio.grc.core.platform")

import companion

CHAIN = "pilot_inserter idzt_modulator {} dzt_demodulator ompbr_estimator dd_equalizer"
CHAINS = {
    "the paper's": CHAIN.format("dd_channel"),
    "in hertz": CHAIN.format("multipath_channel"),
    "a radio's": CHAIN.format("pulse_shaper multipath_channel block_synchronizer"),
}


@pytest.fixture(scope="module")
def platform():
    return companion.platform()


class Canvas:
    """It has GRC's `samp_rate` of 32000, and names blocks as GRC's window does."""

    def __init__(self, platform, variables):
        self.platform, self.graph = platform, platform.make_flow_graph()
        self.graph.import_data(platform.parse_flow_graph(""))
        for name, value in {"id": "new", "generate_options": "no_gui"}.items():
            self.graph.options_block.params[name].set_value(value)
        for key, settings in variables.items():
            self.drop(f"otfs_cs_{key}", **settings)

    def drop(self, key, **settings):
        block = self.graph.new_block(key)
        for name, value in {"id": f"{key}_0", **settings}.items():
            block.params[name].set_value(value)
        self.graph.rewrite()
        return block

    def wire(self, first, names, last):
        """Each block's first output goes to the next one's first input."""
        row = [first, *(self.drop(f"otfs_cs_{name}") for name in names.split()), last]
        for before, after in itertools.pairwise(row):
            self.graph.connect(before.sources[0], after.sinks[0])

    def top_block(self, folder):
        self.graph.rewrite()
        self.graph.validate()
        assert self.graph.get_error_messages() == []
        generator = self.platform.Generator(self.graph, str(folder))
        generator.write()
        top = runpy.run_path(generator.file_path)["new"]()
        assert top.samp_rate == 32000
        return top


def packet_link(canvas, seed=0):
    debug = canvas.drop("blocks_message_debug")
    debug.sinks.sort(key=lambda port: port.key != "store")
    strobe = canvas.drop("blocks_message_strobe", period="50")
    canvas.wire(strobe, "transmitter multipath_channel receiver", debug)
    canvas.graph.get_block("otfs_cs_multipath_channel_0").params["seed"].set_value(seed)


def assert_carries(top, sent, modulation="qpsk"):
    inbox = top.blocks_message_debug_0
    for payload in sent:  # They go before those of the strobe.
        post(top.otfs_cs_transmitter_0, "pdus", make_pdu(payload))
    with running(top):
        wait_until(lambda: inbox.num_messages() >= len(sent))
    heard = [inbox.get_message(index) for index in range(len(sent))]
    assert list(map(payload_of, heard)) == sent
    assert {metadata_of(pdu)["modulation"] for pdu in heard} == {modulation}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("variables", [{}, {"link": {}}], ids=["no Link", "a Link"])
def test_the_link_carries_every_packet(platform, variables, seed, tmp_path):
    canvas = Canvas(platform, variables)
    packet_link(canvas, seed)
    assert_carries(canvas.top_block(tmp_path), payloads(*[1, 100, 1500] * 10))


def test_both_ends_follow_the_link(platform, tmp_path):
    canvas = Canvas(platform, {"link": {"sps": "4", "modulation": "'16qam'"}})
    packet_link(canvas)
    assert_carries(canvas.top_block(tmp_path), payloads(10, 500), "16qam")
    top = canvas.top_block(tmp_path)
    top.set_otfs_cs_link_0(otfs_cs.Link("bpsk", sps=3))
    assert_carries(top, payloads(10, 500), "bpsk")


def through(canvas, names, data, kind, folder, seed=None):
    source = canvas.drop("blocks_vector_source_x", type=kind, vector="[0]", repeat="False")
    canvas.wire(source, names, canvas.drop("blocks_vector_sink_x", type=kind))
    if seed is not None:
        canvas.graph.get_block("otfs_cs_multipath_channel_0").params["seed"].set_value(seed)
    top = canvas.top_block(folder)
    top.blocks_vector_source_x_0.set_data(data)
    run(top)
    return top, np.array(top.blocks_vector_sink_x_0.data())


def test_a_stream_of_bytes_arrives(platform, tmp_path):
    canvas, (sent,) = Canvas(platform, {"link": {"modulation": "'16qam'"}}), payloads(5000)
    names = "stream_transmitter multipath_channel stream_receiver"
    assert bytes(through(canvas, names, list(sent), "byte", tmp_path)[1].tolist()) == sent


@pytest.mark.parametrize("name", ["receiver", "stream_receiver"])
def test_a_receiver_takes_two_antennas(platform, name, tmp_path):
    canvas, (sent,) = Canvas(platform, {"link": {}}), payloads(3000)
    source = canvas.drop("blocks_vector_source_x", type="byte", vector=str([*sent]), repeat="False")
    channel = canvas.drop("otfs_cs_multipath_channel", array="otfs_cs.LinearArray(2)")
    canvas.wire(source, "stream_transmitter", channel)
    receiver = canvas.drop(f"otfs_cs_{name}", antennas="2")
    debug = canvas.drop("blocks_message_debug")
    for port in (0, 1):
        canvas.graph.connect(channel.sources[port], receiver.sinks[port])
    canvas.graph.connect(receiver.get_source("pdus"), debug.get_sink("store"))
    if name == "stream_receiver":
        canvas.wire(receiver, "", canvas.drop("blocks_null_sink", type="byte"))
    run(top := canvas.top_block(tmp_path))
    inbox = top.blocks_message_debug_0
    heard = [inbox.get_message(index) for index in range(inbox.num_messages())]
    assert b"".join(map(payload_of, heard)) == sent
    assert {len(metadata_of(pdu)["antenna_snr_db"]) for pdu in heard} == {2}


def symbols(count):
    return otfs_cs.Constellation("qpsk").modulate(
        np.random.default_rng(0).integers(0, 2, 2 * count)
    )


def assert_are_among(heard, sent, size):
    assert heard.size >= 27 * size and heard.size % size == 0
    # A synchronizer may take a frame to lock, and a channel may keep the last block's end.
    errors = [
        abs(heard - sent[start : start + heard.size]).max()
        for start in (0, 7 * size)
        if start + heard.size <= sent.size
    ]
    assert min(errors) < 0.3


@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize(
    "variables",
    [{}, {"grid": {"delay_bins": "32"}}, {"grid": {"delay_bins": "32"}, "pilot": {"seed": "3"}}],
    ids=["no variable", "a Grid", "and a Pilot"],
)
def test_the_chain_carries_its_symbols(platform, variables, chain, tmp_path):
    size = 512 if variables else 256
    sent = symbols(35 * size)
    _, heard = through(Canvas(platform, variables), CHAINS[chain], sent, "complex", tmp_path)
    assert_are_among(heard, sent, size)


@pytest.mark.parametrize("seed", range(1, 7))
def test_a_radios_chain_holds_through_fading_without_noise(platform, seed, tmp_path):
    canvas, sent = Canvas(platform, {}), symbols(35 * 256)
    _, heard = through(canvas, CHAINS["a radio's"], sent, "complex", tmp_path, seed)
    assert_are_among(heard, sent, 256)


def test_the_chain_follows_a_pattern_and_paths(platform, tmp_path):
    paths = {"delay": "[0, 2.3]", "doppler": "[1, -1.4]"}
    canvas = Canvas(platform, {"pilot_pattern": {}, "paths": paths})
    names = CHAINS["the paper's"].replace("pilot_inserter", "pilot_embedder")
    sent = symbols(4 * otfs_cs.PilotPattern.impulse(otfs_cs.Grid()).data_size)
    assert abs(through(canvas, names, sent, "complex", tmp_path)[1] - sent).max() < 0.3
