"""Arrays in, arrays out. Nothing here needs GNU Radio. The names below are the public ones."""

from .channel.antennas import LinearArray
from .channel.block_channel import BlockChannel
from .channel.distance import nmse
from .channel.matrix import apply_paths, channel_matrix
from .channel.multipath import MultipathChannel
from .channel.paths import Paths
from .channel.profiles.profile import Profile
from .detection.reference import Equalized, detect, lmmse
from .estimation.bound import Bound, cramer_rao_bound
from .estimation.estimate import Estimate
from .estimation.estimator import Estimator
from .estimation.measured.response import paths_from_response
from .estimation.measured.signal import paths_from_signal
from .estimation.users import estimate_users
from .frame.constellation import Constellation
from .frame.grid import Grid
from .frame.pattern import PilotPattern
from .frame.pilots import constant_modulus_pilot, gaussian_pilot
from .frame.pulse import Pulse, PulseShaper
from .frame.zak import demodulate, dzt, idzt, modulate
from .receiver.equalizer import Equalizer
from .sensing.labeler import PathLabeler
from .sensing.radar import Radar, Targets
from .synchronization.block_synchronizer import BlockSynchronizer, SyncedBlock
from .synchronization.calibration import Calibration
from .synchronization.calibrator import calibrate

__all__ = [
    "BlockChannel",
    "BlockSynchronizer",
    "Bound",
    "Calibration",
    "Constellation",
    "Equalized",
    "Equalizer",
    "Estimate",
    "Estimator",
    "Grid",
    "LinearArray",
    "MultipathChannel",
    "PathLabeler",
    "Paths",
    "PilotPattern",
    "Profile",
    "Pulse",
    "PulseShaper",
    "Radar",
    "SyncedBlock",
    "Targets",
    "apply_paths",
    "calibrate",
    "channel_matrix",
    "constant_modulus_pilot",
    "cramer_rao_bound",
    "demodulate",
    "detect",
    "dzt",
    "estimate_users",
    "gaussian_pilot",
    "idzt",
    "lmmse",
    "modulate",
    "nmse",
    "paths_from_response",
    "paths_from_signal",
]
