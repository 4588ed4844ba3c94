"""Does the work of `tx`, `rx` and `sound`, which docs/recordings.md describes."""
