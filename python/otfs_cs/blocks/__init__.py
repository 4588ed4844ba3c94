"""Thin GNU Radio wrappers around `dsp` and `link`."""
