"""The physical channel in real flowgraphs."""

import itertools
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from gate import Gate
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs.dsp.channel.multipath import MultipathChannel
from gnuradio.otfs_cs.dsp.channel.profiles.profile import Profile
from gnuradio.otfs_cs.testing import (
    Inbox,
    collected,
    make_tag,
    post,
    run_chain,
    running,
    source,
    wait_until,
)
from mako.template import Template

TESTS = Path(__file__).parents[1]
RATE = 1e6
RAYS = ([0.4e-6, 7.25e-6], [900.0, -310.0], [0.8, 0.6j])
SAMPLES = np.random.default_rng(0).normal(size=(6000, 2)).view(complex).ravel()


def whole(channel, samples):
    return np.append(channel.process(samples), channel.process(np.zeros(channel.tail)))


@pytest.mark.parametrize("ppm", [0, 9000, -9000])
@pytest.mark.parametrize("chunk", [1, 7, 997, None])
def test_output_and_tags_do_not_depend_on_the_chunks(chunk, ppm):
    samples = SAMPLES[:1000] if chunk == 1 else SAMPLES
    arguments = (*RAYS, RATE, 0.1, 3, 2e3, ppm)
    block, offsets = otfs_cs.multipath_channel(*arguments), [0, 5, 5, 6, 555, len(samples) - 1]
    tags = [make_tag(offset, "mark", pmt.from_long(offset)) for offset in offsets]
    out = run_chain(samples, block, tags=tags, chunk=chunk)
    np.testing.assert_array_equal(out.data, whole(MultipathChannel(*arguments), samples))
    assert out.offsets("mark") == [round((n + block.latency) * (1 + ppm / 1e6)) for n in offsets]
    assert [pmt.to_long(value) for value in out.values("mark")] == offsets


@pytest.mark.parametrize("ppm", [0, 200, -200])
def test_a_tag_stays_on_its_pulse_through_full_buffers(ppm):
    samples = np.zeros(400_000)
    samples[390_001] = 1
    block = otfs_cs.multipath_channel([0], [0], [1], RATE, clock_offset_ppm=ppm)
    out = run_chain(samples, block, tags=[make_tag(390_001, "pulse")])
    assert out.offsets("pulse") == [np.argmax(abs(out.data))]
    assert len(out.data) == 400_000 + 0.4 * ppm + 2 * block.latency


def test_published_paths_describe_the_output():
    block = otfs_cs.multipath_channel(*RAYS, RATE, carrier_offset_hz=50)
    out = run_chain(np.ones(3000), block, ports=[(block, "true_paths")])
    (message,) = out.messages["true_paths"]
    grid = otfs_cs.Grid(10, 10, samp_rate=RATE)
    paths, fields = otfs_cs.paths_from_pmt(message, grid), pmt.to_python(message)
    assert paths.delay == pytest.approx([0.4, 7.25])
    assert paths.gain == pytest.approx(block.paths_at(grid, 0).gain)
    times = (np.arange(3000) - fields["sample"]) / RATE
    wanted = np.exp(2j * np.pi * np.outer(times, fields["doppler_hz"])) @ fields["gain"]
    np.testing.assert_allclose(out.data[50:3000], wanted[50:], atol=1e-4)


@pytest.mark.parametrize("fading", ["single", "jakes"])
def test_from_profile(fading):
    block = otfs_cs.multipath_channel.from_profile(
        "TDL-D", RATE, 120, 4e9, fading, 0.1, 7, delay_spread=3e-7, carrier_offset_hz=10
    )
    rays = Profile.named("TDL-D", 3e-7).draw(120, 4e9, fading, 7)
    wanted = whole(MultipathChannel(*rays, RATE, 0.1, 7, 10), SAMPLES)
    np.testing.assert_array_equal(run_chain(SAMPLES, block).data, wanted)


def test_setters_never_mix_while_running():
    block = otfs_cs.multipath_channel([0], [0], [1], RATE)
    top, sink, inbox = gr.top_block(), blocks.vector_sink_c(), Inbox()
    thin = blocks.keep_one_in_n(gr.sizeof_gr_complex, 1009)
    top.connect(source(np.ones(4096), repeat=True), block, thin, sink)
    top.msg_connect(block, "true_paths", inbox, "in")
    settings = itertools.cycle([([0, 1e-3], [0, 0], [3, -1]), ([2e-6], [0], [1])])

    def change():
        block.set_paths(*next(settings))
        block.set_noise_voltage(0)
        block.set_carrier_offset_hz(0)
        return len(inbox.received) > 20 and len(set(sink.data()[1:])) > 1

    with running(top):
        wait_until(change)
    assert set(collected(sink).data[1:]) == {1, 2}
    assert block.error is None


def test_commands_change_the_channel_and_bad_ones_change_nothing():
    block = otfs_cs.multipath_channel([0], [0], [1], RATE, noise_voltage=1)
    top, probe = gr.top_block(), blocks.probe_signal_c()
    top.connect(source(np.ones(4096), repeat=True), block, probe)
    paths = {"delay_s": [1e-6], "doppler_hz": [0.0], "gain": [2j]}
    with running(top):
        for command in (paths, "text", paths | {"gain": [5], "noise_voltage": -1}, {"gain": [5]}):
            post(block, "cmd", pmt.to_pmt(command))
        post(block, "cmd", pmt.to_pmt({"noise_voltage": 0}))
        wait_until(lambda: probe.level() == 2j)
    assert block.error is None


def test_samples_and_tags_under_way_survive_unlock():
    top, gate, sink = gr.top_block(), Gate(6000), blocks.vector_sink_c()
    head = source(SAMPLES, [make_tag(5995, "late")], repeat=True)
    top.connect(head, gate, otfs_cs.multipath_channel(*RAYS, RATE, 0.1), sink)
    with running(top):
        wait_until(lambda: len(sink.data()) == 6000)
        top.lock()
        top.unlock()
        gate.limit = 16
        wait_until(lambda: len(sink.data()) == 6016)
    wanted = whole(MultipathChannel(*RAYS, RATE, 0.1), SAMPLES)
    np.testing.assert_allclose(collected(sink).data[:6004], wanted[:6004], atol=0.05)
    assert collected(sink).offsets("late") == [11]  # the scheduler counts from 0 again


@pytest.mark.parametrize(
    ("choices", "count"),
    [
        ({}, 9),
        ({"profile": "NTN-TDL-C", "fading": "jakes"}, 35),
        ({"source": "file", "path": repr(str(TESTS / "golden/profile.csv"))}, 5),
        ({"source": "explicit"}, 2),
        ({"source": "explicit", "scaling": "lists", "time_scales": "[0, 1e-4]"}, 2),
    ],
)
def test_grc_templates_build_and_change_the_block(choices, count):
    assert len(from_grc(choices).paths_at(otfs_cs.Grid(), 0)) == count


@pytest.mark.parametrize("origin", ["named", "explicit"])
def test_grc_passes_on_a_spread_a_common_doppler_a_rate_and_time_scaling(origin):
    rays = Profile.named("EVA").draw_spread(3, "gaussian", common_doppler_hz=-40)
    if origin == "explicit":
        rays = [0, 2.3e-6], np.array([100, -250]), [0.8, 0.6j]
    choices = {"motion": "spread", "doppler_spread_hz": 3, "fading": "gaussian", "source": origin}
    choices |= {"common_doppler_hz": -40, "doppler_rate_hz_s": 7e4}
    block = from_grc(choices | {"scaling": "doppler", "carrier_hz": "5e5 + 5e5"})
    channel = MultipathChannel(*rays, RATE, doppler_rate_hz_s=7e4, time_scales=rays[1] / 1e6)
    np.testing.assert_array_equal(run_chain(SAMPLES, block).data, whole(channel, SAMPLES))


@pytest.mark.parametrize("chunk", [2, 7, None])
@pytest.mark.parametrize("scale", [0.009, -0.009])
def test_a_tag_goes_with_the_fastest_path(scale, chunk):
    samples = np.eye(1, 1500, 1400)[0]
    options = {"time_scales": [scale - 0.001, scale], "doppler_rate_hz_s": 1e5}
    arguments = [0, 0], [0, 0], [0.2, 1], RATE
    block = otfs_cs.multipath_channel(*arguments, **options)
    out = run_chain(samples, block, tags=[make_tag(1400, "pulse")], chunk=chunk)
    assert out.offsets("pulse") == [np.argmax(abs(out.data))] == [round(1400 / (1 + scale)) + 16]
    np.testing.assert_array_equal(out.data, whole(MultipathChannel(*arguments, **options), samples))


def from_grc(choices):
    """The block that GRC's templates make, after all their callbacks."""
    spec = yaml.safe_load((TESTS.parent / "grc/otfs_cs_multipath_channel.block.yml").read_text())
    parameters = {parameter["id"]: parameter for parameter in spec["parameters"]}
    assert sorted(parameters["profile"]["options"]) == sorted(Profile.names())
    values = {name: parameter["default"] for name, parameter in parameters.items()} | choices
    names = {"otfs_cs": otfs_cs, "samp_rate": RATE}
    block = eval(Template(spec["templates"]["make"]).render(**values), names)
    for callback in spec["templates"]["callbacks"]:
        eval("block." + Template(callback).render(**values), names | {"block": block})
    return block


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="noise_voltage"):
        otfs_cs.multipath_channel(*RAYS, RATE, -1)
    with pytest.raises(ValueError, match="delay_spread"):
        otfs_cs.multipath_channel.from_profile(Profile([0], [0]), RATE, 1, 1e9, delay_spread=1e-7)
    with pytest.raises(ValueError, match="dopplers"):
        otfs_cs.multipath_channel(*RAYS, RATE).set_paths([0], [np.inf], [1])
