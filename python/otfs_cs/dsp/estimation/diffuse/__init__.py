"""Fits the part of a channel that is not points: scattering, clutter and phase noise."""
