"""Turns a sweep's outcomes into a table, a file and a picture."""
