"""Turns a radio's samples into whole blocks, at the right time, carrier and clock."""
