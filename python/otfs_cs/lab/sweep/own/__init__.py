"""Lets a sweep call, check and fingerprint a user's own functions."""
