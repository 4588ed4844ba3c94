"""The blocks with a port for each antenna, in flowgraphs."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import dsp
from gnuradio.otfs_cs.blocks.tags import entries, read_vector
from gnuradio.otfs_cs.testing import Inbox, collected, gaussian, make_tag, post, run, source

GRID, ARRAY = dsp.Grid(16, 16, samp_rate=1e6), otfs_cs.LinearArray(3)
PILOT = dsp.constant_modulus_pilot(GRID)
PATHS = dsp.Paths([2.3, 7.8], [-1.4, 3.2], [0.8, 0.6j], angle_deg=[-40, 25])
RAYS = PATHS.delay / 1e6, PATHS.doppler * 1e6 / GRID.size, PATHS.gain
DATA = np.random.default_rng(0).choice(dsp.Constellation().points, 6 * GRID.size)


def outputs(top, block, count=3):
    sinks = [blocks.vector_sink_c() for _ in range(count)]
    for port, sink in enumerate(sinks):
        top.connect((block, port), sink)
    return sinks


def channels(noise_voltage):
    options = {"array": ARRAY, "angles_deg": PATHS.angle_deg}
    return {
        "paper": (otfs_cs.dd_channel, dsp.BlockChannel, (GRID, PATHS, noise_voltage, 0, ARRAY), {}),
        "physical": (
            otfs_cs.multipath_channel,
            dsp.MultipathChannel,
            (*RAYS, 1e6, noise_voltage),
            options,
        ),
    }


@pytest.mark.parametrize("chunk", [1 << 16, 301])
@pytest.mark.parametrize("kind", ["paper", "physical"])
def test_a_channel_gives_each_antenna_its_samples_and_the_tags(kind, chunk):
    make, twin, arguments, options = channels(0.1)[kind]
    top, block, truth = gr.top_block(), make(*arguments, **options), Inbox()
    sent = gaussian(5 * GRID.block_len)
    block.set_max_noutput_items(chunk)
    top.connect(source(sent, [make_tag(700, "mark")]), block)
    top.msg_connect(block, "true_paths", truth, "in")
    sinks = outputs(top, block)
    run(top)
    assert block.error is None
    for sink, row in zip(sinks, twin(*arguments, **options).process(sent), strict=True):
        assert np.array_equal(collected(sink).data[: row.size], row)  # Its tail may follow.
        assert collected(sink).offsets("mark") == [700 + getattr(block, "latency", 0)]
    assert otfs_cs.paths_from_pmt(truth.drain()[0], GRID).angle_deg.tolist() == [-40, 25]


@pytest.mark.parametrize("kind", ["paper", "physical"])
def test_a_command_moves_the_angles_and_one_without_enough_is_ignored(kind, capfd):
    make, _, arguments, options = channels(0)[kind]
    top, block = gr.top_block(), make(*arguments, **options)
    post(block, "cmd", otfs_cs.paths_to_pmt(dsp.Paths(0, 0, 1, 30), GRID))
    post(block, "cmd", otfs_cs.paths_to_pmt(dsp.Paths([0, 1], [0, 0], [1, 1]), GRID))
    top.connect(source(np.ones(GRID.block_len)), block)
    sinks = outputs(top, block)
    run(top)
    assert block.error is None and "angle" in "".join(capfd.readouterr())
    assert np.allclose([sink.data()[GRID.block_len - 1] for sink in sinks], [1, 1j, -1], atol=1e-5)


def test_a_profile_draws_its_own_angles():
    made = [
        otfs_cs.multipath_channel.from_profile("EVA", 1e6, 100, 2e9, seed=seed, array=array)
        for seed, array in ((0, ARRAY), (0, None), (1, ARRAY))
    ]
    first, alone, other = (it.paths_at(GRID, 0) for it in made)
    assert np.array_equal(first.gain, alone.gain) and alone.angle_deg is None
    assert len({*first.angle_deg, *other.angle_deg}) == 2 * len(first)


@pytest.mark.parametrize(("kind", "chunk"), [("paper", 1 << 16), ("physical", 1)])
@pytest.mark.parametrize("calibrated", [True, False])
def test_the_chain_finds_directions_and_combines_the_antennas(kind, chunk, calibrated):
    make, _, arguments, options = channels(0.1)[kind]
    top, channel = gr.top_block(), make(*arguments, **options)
    array, late = dsp.LinearArray(3, calibrated=calibrated), getattr(channel, "latency", 0)
    estimator = otfs_cs.ompbr_estimator(GRID, PILOT, 4, array=array)
    equalizer = otfs_cs.dd_equalizer(GRID, PILOT, array=array)
    sender = otfs_cs.pilot_inserter(GRID, PILOT, 4), otfs_cs.idzt_modulator(GRID)
    top.connect(source(np.tile(DATA, 2)[: 7 * GRID.size]), *sender, channel)
    for m in range(3):
        demodulator = otfs_cs.dzt_demodulator(GRID)
        demodulator.set_max_noutput_items(max(chunk, (m + 1) * GRID.size))
        top.connect((channel, m), blocks.skiphead(8, late), demodulator, (estimator, m))
        top.connect((estimator, m), (equalizer, m))
    passed, (sink,) = outputs(top, estimator), outputs(top, equalizer, 1)
    run(top)
    assert estimator.error is equalizer.error is None
    assert np.mean(np.abs(collected(sink).data[: DATA.size] - DATA) ** 2) < 0.03
    assert [collected(it).offsets("otfs_paths")[:2] for it in passed] == [[0, 4 * GRID.size]] * 3

    reports = collected(passed[0]).values("otfs_paths"), collected(sink).values("otfs_equalized")
    for report in (each[0] for each in reports):
        found = otfs_cs.paths_from_pmt(report)
        assert ("angle_deg" in entries(report)) == calibrated != ("antenna_gain" in entries(report))
        # The equalizer's paths include some that mend the band's edges, beside each true one.
        gains, angles = ARRAY.gains(found)[:, :2], np.where(found.delay[:2] < 5, -40, 25)
        assert np.allclose(gains / gains[0], ARRAY.steering(angles), atol=0.15)
    if calibrated:
        assert (read_vector(entries(reports[0][0]), "angle_std_deg") < 0.5).all()


def test_the_estimator_passes_each_input_with_its_own_tags():
    top, block = gr.top_block(), otfs_cs.ompbr_estimator(GRID, PILOT, 0, array=ARRAY)
    rows = gaussian(6 * GRID.size).reshape(3, -1).astype(np.complex64)
    rows[2, 5] = np.nan
    for m, row in enumerate(rows):
        top.connect(source(row, [make_tag(300 + m, "mark")]), (block, m))
    sinks = outputs(top, block)
    run(top)
    for m, out in enumerate(map(collected, sinks)):
        assert np.array_equal(out.data, rows[m], equal_nan=True) and out.offsets("mark") == [
            300 + m
        ]
        assert len(otfs_cs.paths_from_pmt(out.values("otfs_paths")[0])) == 0


def test_what_was_sent_comes_after_the_antennas_and_makes_every_block_a_pilot():
    top, inbox = gr.top_block(), Inbox()
    block = otfs_cs.ompbr_estimator(GRID, PILOT, sent_input=True, array=ARRAY)
    heard = dsp.BlockChannel(GRID, PATHS, 0.03, 0, ARRAY).process(dsp.modulate(DATA, GRID))
    for port, row in enumerate([*dsp.demodulate(heard, GRID), DATA]):
        top.connect(source(row), (block, port))
    top.msg_connect(block, "paths", inbox, "in")
    outputs(top, block)
    run(top)
    angles = [otfs_cs.paths_from_pmt(it).angle_deg[:2] for it in inbox.drain()]
    assert block.error is None and np.allclose(angles, [[-40, 25]] * 6, atol=0.2)
    with pytest.raises(ValueError, match="give no start_tag"):
        otfs_cs.ompbr_estimator(GRID, PILOT, sent_input=True, start_tag="start", array=ARRAY)


def test_an_estimate_of_one_antenna_is_no_use_to_three(capfd):
    top, block = gr.top_block(), otfs_cs.dd_equalizer(GRID, PILOT, array=ARRAY)
    tag = make_tag(0, "otfs_paths", otfs_cs.paths_to_pmt(dsp.Paths(0, 0, 1), noise_var=0.1))
    for m in range(3):
        top.connect(source(np.append(PILOT, DATA[:256]), [tag]), (block, m))
    (sink,) = outputs(top, block, 1)
    run(top)
    assert block.error is None and sink.data() == [0] * 256
    assert "give the estimator the same array" in "".join(capfd.readouterr())


@pytest.mark.parametrize("connected", [2, 4])
def test_another_number_of_inputs_does_not_start(connected):
    top, block = gr.top_block(), otfs_cs.dd_equalizer(GRID, PILOT, array=ARRAY)
    outputs(top, block, 1)
    with pytest.raises((RuntimeError, ValueError), match=r"3 needed, 2 connected|exceeds max of 2"):
        for m in range(connected):
            top.connect(source(PILOT), (block, m))
        run(top)


def test_directions_cross_a_message_and_a_broken_one_is_refused():
    free = dsp.Paths([1, 2], [0, 3], antenna_gain=[[1, 2j], [3, 4], [0.5, -6]])
    for paths in (free, dsp.Paths([1, 2], [0, 3], [1, 2j], [-40, 25]), dsp.Paths(angle_deg=[])):
        assert otfs_cs.paths_from_pmt(otfs_cs.paths_to_pmt(paths)) == paths
    odd = pmt.init_c32vector(5, [1] * 5)
    with pytest.raises(ValueError, match="antenna_gain"):
        otfs_cs.paths_from_pmt(
            pmt.dict_add(otfs_cs.paths_to_pmt(free), pmt.intern("antenna_gain"), odd)
        )


@pytest.mark.parametrize("guard", ["rcp", "cp", "zp", "rzp"])
def test_an_array_takes_a_pattern_under_any_guard(guard):
    grid = dsp.Grid(32, 8, 3, guard=guard)
    pattern, paths = (
        dsp.PilotPattern.rows(grid, 10),
        dsp.Paths([0.3, 2], [1, -0.4], [1, 0.5], [9, 40]),
    )
    data, top, sink = DATA[: 4 * pattern.data_size], gr.top_block(), blocks.vector_sink_c()
    channel = otfs_cs.dd_channel(grid, paths, 0.02, 0, ARRAY)
    estimator = otfs_cs.ompbr_estimator(grid, pattern, array=ARRAY)
    equalizer = otfs_cs.dd_equalizer(grid, pattern, array=ARRAY)
    channel.set_max_noutput_items(301)
    top.connect(
        source(data), otfs_cs.pilot_embedder(pattern), otfs_cs.idzt_modulator(grid), channel
    )
    for port in range(3):
        top.connect((channel, port), otfs_cs.dzt_demodulator(grid), (estimator, port))
        top.connect((estimator, port), (equalizer, port))
    top.connect(equalizer, sink)
    run(top)
    assert np.allclose(sink.data(), data, atol=0.1)
