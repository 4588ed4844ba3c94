"""Defines what goes on the air, for both transmitter and receiver."""
