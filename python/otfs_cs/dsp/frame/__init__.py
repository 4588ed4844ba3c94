"""Defines what is sent: the grid, the Zak transform, constellations, pilots and pulse."""
