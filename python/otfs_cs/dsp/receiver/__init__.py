"""Receivers join a channel estimator and a detector in a loop."""
