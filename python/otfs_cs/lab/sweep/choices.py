"""Lists the values of a sweep's settings. The commands read them before NumPy is imported."""

import re

RECEIVERS = ("otfs", "otfs-ideal", "ofdm", "ofdm-ideal")
BOUND = "crb"
# Each with its name in a legend. A curve's name must not say another.
WAVEFORMS = {"otfs": "OTFS", "ofdm": "OFDM", "afdm": "AFDM", "single-carrier": "single carrier"}


def waveforms_in(name: str) -> list[str]:
    """Return the waveforms that a curve's name speaks of."""
    letters = re.sub(r"[-_ ]+carrier", "-carrier", name.lower())
    return [waveform for waveform in WAVEFORMS if waveform in letters]


def rival_name(waveform: object) -> str:
    """Name the curve that has this waveform and the iterative receiver."""
    if waveform == "ofdm":
        return "ofdm-iterative"
    return str(waveform) if waveform in WAVEFORMS else "own"


# The settings that a curve has by its name alone.
CURVES = {name: {"receiver": name} for name in (*RECEIVERS, BOUND)} | {
    rival_name(waveform) + end: {"waveform": waveform, "receiver": "otfs" + end}
    for waveform in list(WAVEFORMS)[1:]
    for end in ("", "-ideal")
}
PATTERNS = ("impulse", "rows", "superimposed")
PILOTS = ("block", "embedded", *PATTERNS)
MAX_PACKET_BYTES = 65536

WORDS = {
    "receiver": (*RECEIVERS, BOUND),
    "delay_unit": ("s", "ms", "us", "ns", "normalized"),
    "channel_model": ("block", "stream"),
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
    "false_alarm": (1e-12, 0.5),
    "threshold": (0, 100),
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
    "max_paths": (1, 1024),
    "antennas": (1, 64),
}

# These belong to the whole sweep, and not to a curve.
POINTS: dict[str, tuple[float, float]] = {"snr": (-30, 60), "speed": (0, 1e5)}
STOPS: dict[str, tuple[int, int | None]] = {
    "errors": (0, None),
    "min_channels": (2, 10**6),
    "max_channels": (2, 10**6),
}

# What a picture can show, each with its column and its label.
PANELS = {
    "ber": ("ber", "bit error rate"),
    "per": ("per", "packet error rate"),
    "goodput": ("goodput", "goodput (bit/s/Hz)"),
    "nmse": ("nmse_db", "NMSE (dB)"),
    "pilot-nmse": ("pilot_nmse_db", "NMSE at the pilot (dB)"),
    "delay": ("delay_rmse", "RMS delay error (samples)"),
    "doppler": ("doppler_rmse", "RMS Doppler error (bins)"),
    "angle": ("angle_rmse_deg", "RMS angle error (degrees)"),
    "papr": ("papr_levels_db", "share of the time above"),
}
AXES = {
    "snr": ("snr_db", "SNR (dB)"),
    "ebn0": ("ebn0_db", "Eb/N0 (dB)"),
    "speed": ("speed_kmh", "speed (km/h)"),
}
