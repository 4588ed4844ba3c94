"""The estimator on signals that are not OTFS: any waveform's echoes, and frequency responses."""
