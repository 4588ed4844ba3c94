"""The chain with the other guards and with pilot patterns, and the blocks that place the data."""

import guarded
import numpy as np
import pytest
from gnuradio import otfs_cs
from gnuradio.otfs_cs import Grid, Paths, PilotPattern, dsp
from gnuradio.otfs_cs.testing import make_tag, run_chain
from numpy.testing import assert_allclose

SMALL = PilotPattern(Grid(3, 2), [1, 0, 0, 1, 0, 1], [9j, 0, 0, 0, 0, 7j])
PATHS = Paths([0.3, 2.6], [0.4, -1.3], [0.85, 0.5j])
each_guard = pytest.mark.parametrize("guard", guarded.GUARDS)


@pytest.mark.parametrize("chunk", [None, 1, 13])
def test_data_and_its_tags_go_in_and_come_out(chunk):
    data, tags = np.arange(1, 8), [make_tag(offset, "mark") for offset in range(7)]
    placed = run_chain(data, otfs_cs.pilot_embedder(SMALL), tags=tags, chunk=chunk)
    assert placed.data.tolist() == [9j, 1, 2, 0, 3, 7j, 9j, 4, 5, 0, 6, 7j]
    assert placed.offsets("mark") == [0, 2, 4, 6, 8, 10]
    tags = [make_tag(offset, "mark") for offset in range(12)]
    taken = run_chain(placed.data, otfs_cs.data_extractor(SMALL), tags=tags, chunk=chunk)
    assert taken.data.tolist() == [1, 2, 3, 4, 5, 6]
    assert taken.offsets("mark") == [0, 0, 1, 2, 2, 2, 3, 3, 4, 5, 5, 5]


@each_guard
def test_symbols_and_tags_cross_the_wire(guard):
    grid, symbols = Grid(4, 3, 3, guard=guard), np.arange(36)
    tags = [make_tag(offset, "mark") for offset in range(0, 36, 5)]
    chain = otfs_cs.idzt_modulator(grid), otfs_cs.dd_channel(grid, PATHS)
    out = run_chain(symbols, *chain, otfs_cs.dzt_demodulator(grid), tags=tags, chunk=7)
    matrices = [guarded.channel_matrix(grid, PATHS.advanced(grid, b)) for b in range(3)]
    assert_allclose(out.data, (matrices @ symbols.reshape(3, 12, 1)).ravel(), atol=1e-4)
    assert out.offsets("mark") == list(range(0, 36, 5))
    shaped = run_chain(out.data, chain[0], otfs_cs.pulse_shaper(grid))
    assert len(shaped.data) == 2 * (3 * grid.block_len + 16)


def test_the_estimator_reports_every_block_of_a_pattern():
    grid, paths = Grid(16, 8, 3), Paths([0, 2], [1, -2], [0.8, 0.6j])
    pattern = PilotPattern.impulse(grid)
    out = run_chain(
        np.ones(3 * pattern.data_size),
        otfs_cs.pilot_embedder(pattern),
        otfs_cs.idzt_modulator(grid),
        otfs_cs.dd_channel(grid, paths, 0.01),
        otfs_cs.dzt_demodulator(grid),
        otfs_cs.ompbr_estimator(grid, pattern, method="threshold", noise_var=1e-4, threshold=5),
    )
    assert out.offsets("otfs_paths") == [0, 128, 256]
    for b, tag in enumerate(out.values("otfs_paths")):
        assert dsp.nmse(paths.advanced(grid, b), otfs_cs.paths_from_pmt(tag), grid) < 1e-4


@pytest.mark.parametrize(
    ("guard", "kind"),
    [("rcp", "impulse"), ("cp", "superimposed"), ("zp", "rows"), ("rzp", "block")],
)
def test_a_whole_chain_carries_bits_and_their_tags(guard, kind):
    grid, qpsk = Grid(16, 12, 3, guard=guard), dsp.Constellation()
    if kind == "block":
        pilot, size = dsp.constant_modulus_pilot(grid), grid.size
        first = otfs_cs.pilot_inserter(grid, pilot)
    else:
        pilot = getattr(PilotPattern, kind)(grid, *[7] * (kind == "rows"))
        first, size = otfs_cs.pilot_embedder(pilot), pilot.data_size
    bits, marks = np.random.default_rng(0).integers(0, 2, 6 * size), [0, 70, size - 1, size + 99]
    out = run_chain(
        qpsk.modulate(bits),
        first,
        otfs_cs.idzt_modulator(grid),
        otfs_cs.dd_channel(grid, PATHS, 0.03),
        otfs_cs.dzt_demodulator(grid),
        otfs_cs.ompbr_estimator(grid, pilot),
        otfs_cs.dd_equalizer(grid, pilot),
        tags=[make_tag(offset, "mark") for offset in marks],
        chunk=37,
    )
    assert qpsk.demodulate(out.data).tolist() == bits.tolist()
    assert out.offsets("mark") == marks and out.offsets("otfs_equalized") == [0, size, 2 * size]
    last = otfs_cs.paths_from_pmt(out.values("otfs_equalized")[-1])
    assert dsp.nmse(PATHS.advanced(grid, 2 + (kind == "block")), last, grid) < 1e-3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otfs_cs.pilot_embedder([1, 2]), "pattern must be"),
        (lambda: otfs_cs.data_extractor(Grid()), "pattern must be"),
        (lambda: otfs_cs.pilot_inserter(SMALL.grid, SMALL), "use pilot_embedder"),
        (lambda: otfs_cs.block_synchronizer(Grid(guard="cp"), np.ones(256)), 'guard="rcp"'),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
