"""The OFDM baseline: its frame, the choice of that at each point, and its receivers."""
