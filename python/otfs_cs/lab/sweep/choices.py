"""The values that a sweep's settings may take. The command lists them before NumPy is imported."""

RECEIVERS = ("otfs", "otfs-ideal", "ofdm", "ofdm-ideal")
PATTERNS = ("impulse", "rows", "superimposed")
MAX_PACKET_BYTES = 65536

WORDS = {
    "receiver": RECEIVERS,
    "delay_unit": ("s", "ms", "us", "ns", "normalized"),
    "channel_model": ("block", "stream"),
    "pilots": ("block", "embedded", *PATTERNS),
}
# The least and the greatest of each. None is no limit.
REALS: dict[str, tuple[float, float]] = {
    "delay_spread": (0, 1),
    "carrier_hz": (1, 1e13),
    "samp_rate": (1, 1e11),
    "doppler_spread_hz": (0, 1e11),
    "common_doppler_hz": (-1e11, 1e11),
    "doppler_rate_hz_s": (-1e15, 1e15),
    "pilot_db": (-30, 90),
    "pilot_share": (0.001, 0.999),
}
INTEGERS: dict[str, tuple[int, int | None]] = {
    "delay_bins": (1, None),
    "doppler_bins": (1, None),
    "cp_len": (0, None),
    "pilot_period": (2, None),
    "blocks": (1, None),
    "pilot_rows": (1, None),
    "pilot_delay": (0, None),
    "pilot_doppler": (0, None),
    "packet_bytes": (1, MAX_PACKET_BYTES),
    "oversampling": (1, 64),
    "refinements": (0, 30),
    "subcarriers": (2, 8192),
}

# These belong to the whole sweep, and not to a curve.
POINTS: dict[str, tuple[float, float]] = {"snr": (-30, 60), "speed": (0, 1e5)}
STOPS: dict[str, tuple[int, int | None]] = {
    "errors": (0, None),
    "min_channels": (2, 10**6),
    "max_channels": (2, 10**6),
}
