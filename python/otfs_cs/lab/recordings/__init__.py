"""Files to recordings and back, and the paths in a recording. See docs/recordings.md."""
