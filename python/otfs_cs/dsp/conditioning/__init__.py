"""Prepares a radio's samples for a receiver: their rate, their centre, and no interference."""
