"""The public objects under Python's own tools: replace, compare, pickle and copy."""

import copy
import dataclasses
import pickle
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.otfs_cs import Grid, Link, Paths, Profile, _checks, dsp
from gnuradio.otfs_cs.link import BurstBuilder, BurstReceiver
from numpy.testing import assert_array_equal

GRID = Grid(32, 16, 32, 1e6)
PATHS = Paths([0, 2.5], [0.3, -1], [1, 0.5j])


def unpickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("clone", [lambda link: link, copy.copy, copy.deepcopy, unpickled])
def test_a_derived_sample_rate_follows_what_is_replaced(clone):
    link = clone(Link(grid=GRID, pilots="block"))
    assert link.samp_rate == 2e6 and type(link.samp_rate) is float
    assert dataclasses.replace(link, sps=4) == Link(grid=GRID, sps=4, samp_rate=4e6, pilots="block")
    assert dataclasses.replace(dataclasses.replace(link, code="none"), sps=3).samp_rate == 3e6
    assert dataclasses.replace(link, grid=Grid(32, 16, 32, 5e6)).samp_rate == 10e6
    assert dataclasses.replace(link, grid=Grid(32, 16, 32)).samp_rate is None


def test_a_given_sample_rate_stays():
    derived = Link(grid=GRID, pilots="block")
    assert Link(sps=4, samp_rate=derived.samp_rate, pilots="block").samp_rate == 2e6
    for given in (
        Link(grid=GRID, samp_rate=2e6, pilots="block"),
        dataclasses.replace(derived, samp_rate=2e6),
    ):
        assert given == derived and hash(given) == hash(derived) and repr(given) == repr(derived)
        assert dataclasses.asdict(given) == dataclasses.asdict(derived)
        assert dataclasses.replace(unpickled(given), sps=4).samp_rate == 2e6


def test_equalized_blocks_compare_by_value():
    block = dsp.lmmse(dsp.gaussian_pilot(GRID), PATHS, GRID, 0.1)
    assert block == copy.deepcopy(block)
    assert dsp.Equalized.erased(GRID) == dsp.Equalized.erased(GRID) != dsp.Equalized.erased(Grid())
    changes = {"symbols": -block.symbols, "noise_var": 9.0, "paths": Paths(), "locked": False}
    for name, value in changes.items():
        assert block != dataclasses.replace(block, **{name: value})
    assert block != "a block"


def test_a_replaced_grid_keeps_its_prefix_unless_told():
    """Equal grids stay equal, and the blocks on the air are those of the first release."""
    for grid in (Grid(), Grid(cp_len=16)):
        assert dataclasses.replace(grid, delay_bins=32) == Grid(32, 16, 16)
        assert dataclasses.replace(grid, delay_bins=32, cp_len=None) == Grid(32, 16, 32)


def test_bounds_compare_by_value():
    paths = dataclasses.replace(PATHS, angle_deg=PATHS.delay)
    bound = dsp.cramer_rao_bound(paths, dsp.gaussian_pilot(GRID), GRID, 0.1, dsp.LinearArray(2))
    assert (bound == copy.deepcopy(bound)) is True
    for name, value in vars(bound).items():
        assert bound != dataclasses.replace(bound, **{name: 2 * value})
    assert bound != dataclasses.replace(bound, delay_var=np.ones(3))
    assert bound != "a bound"


@pytest.mark.parametrize(
    "values", [None, "text", ["1"] * 512, [None] * 512, [[1, 2], [3]], {}, PATHS, iter([1])]
)
def test_samples_that_are_no_numbers_are_named(values):
    for check in (_checks.blocks, _checks.block, lambda *args: _checks.stream(*args[:2])):
        with pytest.raises(ValueError, match=r"^samples must .* numbers"):
            check("samples", values, 512)


def test_numbers_of_any_type_are_samples():
    for values in ([True, False], [Fraction(1), 0j], np.array([1, 0], ">u2"), range(1, -1, -1)):
        assert _checks.block("samples", values, 2).tolist() == [1, 0]


def test_rays_compare_by_value():
    first, same, other = (Profile.named("EVA").draw(100, 4e9, seed=seed) for seed in (1, 1, 2))
    assert [first == same, first != same] == [True, False]
    assert [first == other, first != other] == [False, True]


@pytest.mark.parametrize(
    ("call", "culprit"),
    [
        (lambda: dsp.nmse(PATHS, np.ones(512), GRID), "estimated_paths"),
        (lambda: dsp.nmse(PATHS, dsp.Estimator, GRID), "estimated_paths"),
        (lambda: dsp.nmse(np.eye(32), PATHS, GRID), "true_paths"),
        (lambda: dsp.nmse(PATHS, PATHS, (32, 16)), "grid"),
        (lambda: dsp.lmmse(np.ones(512), PATHS, PATHS, 0.1), "grid"),
        (lambda: dsp.Constellation().soft_bits([1, 1j], np.ones(2)), "noise_var"),
        (lambda: dsp.dzt(np.ones(512), (32, 16)), "grid"),
        (lambda: dsp.idzt(np.ones(512), None), "grid"),
        (lambda: dsp.modulate(np.ones(512), 512), "grid"),
        (lambda: dsp.demodulate(np.ones(544), Link(pilots="block")), "grid"),
        (lambda: dsp.modulate(np.ones(512), GRID, out=[0] * 544), "out"),
        (lambda: dsp.demodulate(["a"] * 544, GRID), "samples"),
        (lambda: Profile.load(None), "path"),
        (lambda: PATHS.advanced(3), "grid"),
        (lambda: PATHS.advanced(GRID, None), "blocks"),
        (lambda: dsp.Equalized.erased(512), "grid"),
        (lambda: Profile.named("EVA").draw(100, 4e9).to_paths(1e6), "grid"),
        (lambda: Profile.named("EVA").draw(100, 4e9).to_paths(Grid()), "grid needs a samp_rate"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(call, culprit):
    with pytest.raises(ValueError, match=f"^{culprit} "):
        call()


@pytest.mark.parametrize("clone", [copy.deepcopy, unpickled])
def test_a_copied_builder_goes_on_by_itself(clone):
    builder = BurstBuilder(Link(pilots="block"))
    builder.build(b"first")
    twin = clone(builder)
    expected = builder.build(b"second")
    del builder
    assert_array_equal(twin.build(b"second"), expected)


@pytest.mark.parametrize("clone", [copy.deepcopy, unpickled])
@pytest.mark.parametrize("share", [0, 0.05, 0.3, 0.7])
def test_a_receiver_copied_at_any_moment_goes_on_by_itself(clone, share):
    link, payloads = Link(pilots="block"), [bytes(range(250)) * 4, b"second" * 100]
    sent = np.concatenate([*map(BurstBuilder(link).build, payloads), np.zeros(100)])
    samples = dsp.MultipathChannel([0, 3.3], [1e-4, -2e-4], [1, 0.4j], 1, 0.01).process(sent)
    head, tail = np.split(samples, [int(share * len(samples))])
    receiver = BurstReceiver(link)
    early = receiver.push(head)
    twin = clone(receiver)
    late = receiver.push(tail)
    assert [burst.payload for burst in early + late] == payloads
    assert twin.push(tail) == late
    assert twin.counts == receiver.counts


@pytest.mark.parametrize("clone", [copy.deepcopy, unpickled])
@pytest.mark.parametrize("method", ["joint", "ompbr"])
@pytest.mark.parametrize(("guard", "antennas"), [("rcp", 1), ("cp", 1), ("rcp", 3)])
def test_a_used_estimator_and_equalizer_can_be_copied(clone, method, guard, antennas):
    grid, array = Grid(8, 8, 3, guard=guard), dsp.LinearArray(antennas)
    rng = np.random.default_rng(0)
    sent = dsp.Constellation().points[rng.integers(0, 4, grid.size)]
    heard = dsp.apply_paths(sent, dsp.Paths([0.3, 2], [0, 0], [1, 0.4j]), grid)
    heard = heard + 0.01 * rng.standard_normal((antennas, grid.size))
    estimator = dsp.Estimator(grid, sent, method, array=array)
    equalizer = dsp.Equalizer(grid, sent, array=array)
    equalizer.start(heard, estimate := estimator.estimate(heard))
    assert clone(estimator).estimate(heard) == estimate
    assert clone(equalizer).equalize(heard) == equalizer.equalize(heard)
