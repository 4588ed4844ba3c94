"""Holds the tuned numbers of `loop.py`. `scripts/benchmark rules` shows what each rule buys."""

from __future__ import annotations

from dataclasses import dataclass

from ..detection.reference import LEAST_NOISE


@dataclass(frozen=True)
class Effort:
    """Says what a receiver spends on each block. The defaults are `Equalizer`'s.

    Attributes:
        detector: A name in `DETECTORS`.
        tracking: Whether decisions move the paths between pilots.
        max_paths: The most paths to follow.
        floor: Paths below this share of the signal are left out.
        least_noise: The noise is taken to be at least this share of the signal.
        least_gain: A refit ends at a step that gains less than this many noise variances.
        tolerance: Of the detector, as a share of its own error.
        probed: On how many symbols a linear detector measures its error. With 0 it guesses.
        settled: A refit that moves the paths by less than this share of the noise is the last.
        rescues: How many of `RESCUES` to try.
        idle: The most blocks in a row that need no refit, if they are as good as can be.
        shared_band: Whether to ask of a block that does not fit if the noise has risen.
    """

    detector: str = "lmmse"
    tracking: bool = True
    max_paths: int = 24
    floor: float = 1e-8
    least_noise: float = LEAST_NOISE
    least_gain: float = 0.3
    tolerance: float = 3e-4
    probed: int = 0
    settled: float = 0.03
    rescues: int = 6
    idle: int = 0
    shared_band: bool = False


# Levels. Single precision holds the square of a sample within these.
MAX_LEVEL = 1e18  # A pilot's RMS.
# Share of the signal. No radio is cleaner, and paths that chase less crowd until their fit fails.
RADIO_NOISE = 2e-5
USABLE_POWER = 1e-12, 1e12  # Of a block, over its pilot's.

# Symbol noise, as a share of the squared distance between points.
CERTAIN = 0.1  # Decisions on a wrong channel never look this good.
AMPLE = 0.01  # Errors this small in the paths cost nothing,
NEGLIGIBLE_PATH = 0.1  # and a path with this share of that is not sought.

# Symbol noise, over what it should be. Its estimate from 256 symbols scatters by 6%.
PLAUSIBLE = 1.4  # Over the detector's prediction.
AT_BOUND = 0.8, 1.15  # Over the matched filter bound. Much less means that the gains are too small.

# Symbol noise itself, where the symbols have unit power.
HOPELESS = 0.9  # Decisions lead astray, if the channel promised less than half of it.
BLIND = 0.95  # Any paths would fit, so ours may have turned.

# What a refit leaves of the samples, over the noise.
FITS = 1.5  # The paths are right.
STILL_FITS = 1.3  # At a pilot, the paths that were followed are worth keeping.
STILL_PREDICTS = 0.25  # They must also have predicted it to within this share of its power.
MISFIT_AS_NOISE = 0.7  # The next pass takes this share of it for noise.
LEAST_SHARE = 0.3  # Of it is noise, however unsure the decisions say they are.

# Passes over one block.
MAX_PASSES = 20
SEARCH_EVERY = 3  # Passes, if the paths have moved
SEARCH_CHANGE = 0.2  # by this share of the noise,
SEARCH_WEIGHT = 0.7  # or if decisions that weigh less than this blur that hint.
SURE_WEIGHT = 0.8  # Only decisions that weigh this much update the noise.
STALLED, STALLED_IN_RESCUE = 0.97, 0.995  # Symbol noise over the pass before's.
UNSETTLED = 0.1  # Scales `Effort.settled` while the symbols look wrong.
EASY_PASSES = 5  # Enough for a clean block. After more, decisions may have turned by a symmetry.

# Regaining a block.
RESCUES = ((0.3, 0.5), (0.5, 0.4), (0.2, 0.6), (0.35, 0.3), (0.7, 0.5), (0.3, 0.4))  # Width, share.
TRUST_STEP = 0.125  # Of the block is added to the trusted share at each pass.
# A block is only noisy if its own refit moves the paths by less than this share of what it leaves.
UNMOVED = 0.02  # It triples the speed under a weaker burst; fast fading moves them more.
UNRELATED = 0.3  # Paths that are less like their prediction than this cannot vouch for a phase.
