"""Sweeps measure error rates over many random channels. `api.py` is the way in."""
