"""Drives radios through gr-soapy: `device` sets one up, and `streams` sends and receives."""
