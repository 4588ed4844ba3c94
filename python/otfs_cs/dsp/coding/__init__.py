"""Holds the error-correcting codes, which `registry.CODES` lists, and the framing around them."""
