"""Parses the arguments of the `otfs-cs` command and prints its results. `lab` does the work.

Each module here is a command, but for `main` and those whose names start with an underscore.
The first line of its docstring is its help and the whole is its description. It has
`add_arguments(parser)` and `run(args) -> int`, and imports anything heavy inside `run`.
"""
