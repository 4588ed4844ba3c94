"""Detectors find the symbols that were sent, given the channel."""
