"""Arrays in, arrays out. Nothing here needs GNU Radio."""

from .grid import Grid
from .paths import Paths, nmse
from .pilots import constant_modulus_pilot, gaussian_pilot
from .zak import demodulate, dzt, idzt, modulate
from .bound import Bound, cramer_rao_bound
from .estimator import Estimate, Estimator
from .propagation import apply_paths
from .block_channel import BlockChannel
from .multipath import MultipathChannel
from .profiles import Profile
from .constellation import Constellation
from .equalizer import Equalizer
from .lmmse import Equalized, lmmse
