"""Finds and decodes bursts in a stream of samples."""
