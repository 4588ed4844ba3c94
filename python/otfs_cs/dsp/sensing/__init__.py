"""Turns paths into measurements: ids over time, ranges and speeds, and table columns."""
