"""Builds on the packet link: blocks for streams of bytes, and for repeating lost packets."""
