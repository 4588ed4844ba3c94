"""What a picture can show, as each name's column and label. The commands list the names."""

PANELS = {
    "ber": ("ber", "bit error rate"),
    "per": ("per", "packet error rate"),
    "goodput": ("goodput", "goodput (bit/s/Hz)"),
    "nmse": ("nmse_db", "NMSE (dB)"),
    "pilot-nmse": ("pilot_nmse_db", "NMSE at the pilot (dB)"),
    "papr": ("papr_levels_db", "share of the time above"),
}
AXES = {
    "snr": ("snr_db", "SNR (dB)"),
    "ebn0": ("ebn0_db", "Eb/N0 (dB)"),
    "speed": ("speed_kmh", "speed (km/h)"),
}
