"""Experiments built on the blocks. Their interface is the `otfs-cs` command."""
