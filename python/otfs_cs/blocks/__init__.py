"""Wraps `dsp` and `link` in GNU Radio blocks, which only move buffers, tags and messages."""
