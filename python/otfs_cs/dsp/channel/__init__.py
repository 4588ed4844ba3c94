"""Applies a channel to a signal, as an operator on a block or as a stream."""
