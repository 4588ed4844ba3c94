"""Provides power-delay profiles, from the standards or from users' files."""
