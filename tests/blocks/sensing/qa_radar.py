"""The estimator with what was sent on a second input."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import Grid, Paths, Radar, dsp
from gnuradio.otfs_cs.blocks.base import BUFFER_ITEMS
from gnuradio.otfs_cs.blocks.tags import OFFSET_KEYS, dictionary
from gnuradio.otfs_cs.testing import (
    Inbox,
    collected,
    gaussian,
    make_tag,
    run,
    run_chain,
    running,
    source,
    wait_until,
)
from scenes import CARRIER, PERIOD, echoes, radar_grid

GRID = radar_grid(2)
PILOT = dsp.constant_modulus_pilot(GRID)
LEAKY = [0, 40, 75], [0, 20, -30], [1, 0.01, 0.007]


def scan(top, received, sent, estimator, chunk=None):
    """The estimator's output, and its messages as dictionaries."""
    inbox, sink = Inbox(), blocks.vector_sink_c()
    top.connect(*received, estimator, sink)
    top.connect(sent, (estimator, 1))
    top.msg_connect(estimator, "paths", inbox, "in")
    for block in (received[0], sent) if chunk else ():
        block.set_max_noutput_items(max(chunk, block.output_multiple()))
    run(top)
    return collected(sink), [pmt.to_python(it) for it in inbox.drain()]


def radar_estimator(**options):
    defaults = {"start_tag": "otfs_start", "radar": Radar(CARRIER, leakage=True), "path_ids": True}
    return otfs_cs.ompbr_estimator(
        GRID, PILOT, PERIOD, sent_input=True, false_alarm=1e-5, **defaults | options
    )


def front_end():
    synchronizer = otfs_cs.block_synchronizer(GRID, PILOT, PERIOD)
    return synchronizer, otfs_cs.dzt_demodulator(GRID, "otfs_start")


@pytest.mark.parametrize("chunk", [None, 1777])
def test_with_known_timing_every_block_gives_the_targets_and_only_pilots_a_tag(chunk):
    grid, (sent, heard) = radar_grid(1), echoes([40, 75], [20, -30], [0.8, 0.6], 30, 1)
    estimator = otfs_cs.ompbr_estimator(grid, PILOT, PERIOD, sent_input=True, radar=Radar(CARRIER))
    received = source(heard), otfs_cs.dzt_demodulator(grid)
    out, messages = scan(gr.top_block(), received, source(sent.ravel()), estimator, chunk)
    assert out.offsets("otfs_paths") == [0, PERIOD * grid.size] and out.data.size == sent.size
    assert [it["block"] for it in messages] == list(range(len(sent)))
    for it in messages:
        assert it["range_m"][:2] == pytest.approx([40, 75], abs=0.2)
        assert it["speed_mps"][:2] == pytest.approx([20, -30], abs=0.3)
        assert max(it["range_std_m"][:2]) < 0.01 and max(it["speed_std_mps"][:2]) < 0.05


@pytest.mark.parametrize("chunk", [None, 2999])
def test_a_live_chain_finds_targets_40_db_under_the_leakage_at_any_latency(chunk):
    """The radio is late by more than two pilot periods."""
    ranges, speeds, gains = (np.array(it) for it in LEAKY)
    rays = 2.5e-3 + ranges / 149896229, speeds * CARRIER / 149896229, gains
    data = np.random.default_rng(0).choice(dsp.Constellation().points, 24 * GRID.size)
    top, inserter = gr.top_block(), otfs_cs.pilot_inserter(GRID, PILOT, PERIOD)
    top.connect(source(data), inserter)
    radio = otfs_cs.multipath_channel(*rays, 30.72e6, 0.003, carrier_offset_hz=2e4)
    chain = otfs_cs.idzt_modulator(GRID), otfs_cs.pulse_shaper(GRID), radio, *front_end()
    top.connect(inserter, chain[0])
    _, messages = scan(top, chain, inserter, radar_estimator(), chunk)
    assert len(messages) >= 16 and [it["block"] for it in messages] == list(range(len(messages)))
    for it in messages:
        assert it["path_id"].tolist() == [0, 1, 2]
        assert it["range_m"] == pytest.approx(ranges, abs=0.5)
        assert it["speed_mps"] == pytest.approx(speeds, abs=1.5)


def test_the_sent_blocks_and_the_ids_are_found_again_after_dropped_samples():
    sent, heard = echoes(*LEAKY, 40, 2, 10, latency=7.3)
    heard = np.delete(heard, slice(110_000, 155_001))
    # One source for both, so that a block is sent before it is heard, as in a live radar.
    both = source(np.concatenate([sent.ravel(), heard]))
    received = both, blocks.skiphead(8, sent.size), *front_end()
    _, messages = scan(gr.top_block(), received, both, radar_estimator())
    after = [it for it in messages if it["start_sample"] > 140_000]
    assert len(after) >= 12 and np.ptp([it["block"] for it in after]) == len(after) - 1
    for it in messages[0], *after:
        assert it["path_id"].tolist() == [0, 1, 2]
        assert it["range_m"] == pytest.approx(LEAKY[0], abs=0.5)


def test_the_transmitter_runs_on_while_nothing_is_received_and_the_end_is_seen():
    top, sent, estimator = gr.top_block(), source(gaussian(4096), repeat=True), radar_estimator()
    top.connect(sent, blocks.multiply_const_cc(0), *front_end(), estimator, blocks.null_sink(8))
    top.connect(sent, (estimator, 1))
    with running(top):
        wait_until(lambda: sent.nitems_written(0) > 8 * BUFFER_ITEMS)
    endless = source(gaussian(4096), repeat=True)
    assert scan(gr.top_block(), [source([0]), *front_end()], endless, radar_estimator())[1] == []


def test_the_wrong_data_or_a_missing_start_tag_is_named(capfd):
    _, heard = echoes(*LEAKY, 40, 2, 5)
    other = source(echoes(*LEAKY, 40, 1, 5, seed=1)[0].ravel())
    _, messages = scan(gr.top_block(), [source(heard), *front_end()], other, radar_estimator())
    assert [it["block"] for it in messages] == [0, 4, 8, 12, 16]
    assert "".join(capfd.readouterr()).count("no sent block matches") == 1
    estimator = radar_estimator(start_tag="")
    scan(gr.top_block(), [source(heard), *front_end()], source(heard), estimator)
    assert 'needs start_tag="otfs_start"' in str(estimator.error)


def test_silent_and_broken_sent_blocks_give_empty_estimates_and_the_shorter_input_ends_it():
    grid, sent = Grid(), gaussian(4 * 256).reshape(4, 256)
    heard = np.concatenate([dsp.apply_paths(it, Paths(2, 1, 1), grid) for it in sent])
    sent[0], sent[1, 5] = 0, np.nan
    estimator = otfs_cs.ompbr_estimator(grid, sent[3], 1, sent_input=True, path_ids=True)
    _, messages = scan(gr.top_block(), [source(heard)], source(sent[:3].ravel()), estimator)
    assert [it["path_id"].tolist() for it in messages] == [[], [], [0]]


@pytest.mark.parametrize("key", ["start_sample", "delay_offset", "carrier_offset"])
def test_a_sync_tag_that_is_not_finite_is_logged_and_ignored(key, capfd):
    offsets = dict.fromkeys(OFFSET_KEYS, 0.0) | {key: np.nan}
    tags = [make_tag(0, "otfs_sync", dictionary(sps=2, rolloff=0.35, **offsets))]
    grid, pilot = Grid(samp_rate=1e6), gaussian(256)
    estimator = otfs_cs.ompbr_estimator(grid, pilot, radar=Radar(CARRIER), path_ids=True)
    (report,) = run_chain(pilot, estimator, tags=tags).values("otfs_paths")
    assert pmt.to_python(report)["range_m"][0] == pytest.approx(0, abs=0.1)
    assert f"ignored an otfs_sync tag: {key}" in "".join(capfd.readouterr())


@pytest.mark.parametrize(
    "options", [{"pilot": dsp.PilotPattern.impulse(Grid())}, {"array": dsp.LinearArray(2)}]
)
def test_what_cannot_follow_a_synchronizer_is_refused_with_the_remedy(options):
    options = {"pilot": gaussian(256), "sent_input": True, "start_tag": "start"} | options
    with pytest.raises(ValueError, match="give no start_tag"):
        otfs_cs.ompbr_estimator(Grid(), **options)


@pytest.mark.parametrize(("radar", "culprit"), [(24e9, "radar"), (Radar(24e9), "grid needs")])
def test_a_bad_radar_is_named(radar, culprit):
    with pytest.raises(ValueError, match=f"^{culprit} "):
        otfs_cs.ompbr_estimator(Grid(), gaussian(256), radar=radar)
