"""Holds the blocks that log paths and calibrate a radio."""
