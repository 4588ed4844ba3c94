"""Finds the commands, runs one, and turns its failure into one line and an exit status."""

from __future__ import annotations

import argparse
import contextlib
import importlib
import io
import os
import pkgutil
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__
from ..lab import streams
from ._signals import Stopped, stopping_cleanly

DEBUG_VARIABLE = "OTFS_CS_DEBUG"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see `{self.prog} --help`)\n")


def build_parser() -> argparse.ArgumentParser:
    """Make the parser of `otfs-cs`, with a subcommand for each public module beside this one."""
    parser = _Parser(
        prog="otfs-cs",
        description="OTFS for GNU Radio, with channel estimation between grid points.",
        epilog=f"`otfs-cs COMMAND --help` has the options. {DEBUG_VARIABLE}=1 shows tracebacks.",
    )
    parser.add_argument("--version", action="version", version=f"otfs-cs {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for _, name, _ in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if name == "main" or name.startswith("_"):
            continue
        module = importlib.import_module(f".{name}", __package__)
        description = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=description.partition("\n")[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command in `argv` and return the exit status."""
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2

    def report(kind: str, message: object) -> None:
        line = " ".join(part.strip() for part in str(message).strip().splitlines())
        with contextlib.suppress(OSError):  # The terminal may be gone.
            print(f"otfs-cs {args.command}: {kind}: {line}", file=sys.stderr)

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        report("warning", message)

    if sys.stdout is None:  # It was closed, as by `>&-`.
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # A file's name may be in any encoding.
    try:
        with stopping_cleanly(), warnings.catch_warnings():
            warnings.showwarning = show_warning
            status = args.run(args)
        with streams.naming(streams.label(streams.STANDARD)):
            sys.stdout.flush()
    except Stopped as stop:
        report("error", stop)
        return 128 + stop.number
    except KeyboardInterrupt:
        report("error", "interrupted")
        return 128 + signal.SIGINT
    except BrokenPipeError:  # As after `| head`.
        return 1
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        report("error", _explain(error))
        return 1
    finally:
        _drop_unwritable_output()
    return status


def _drop_unwritable_output() -> None:
    """Python flushes once more on exit, and must not fail there."""
    try:
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, ImportError):
        return f"{error}. `otfs-cs doctor` finds the cause and the fix."
    return f"{type(error).__name__}: {error} ({DEBUG_VARIABLE}=1 shows the traceback)"
