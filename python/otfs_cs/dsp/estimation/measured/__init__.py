"""Finds paths in signals that are not OTFS: any waveform, or a frequency response."""
