"""Provides the options and output formats that several commands share."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any

from ..lab import files, streams
from ..lab.columns import aligned


def whole_number(low: int, high: int | None = None) -> Callable[[str], int]:
    """Return an argparse type for whole numbers in [low, high], with `low` at least 0."""
    span = f"from {low} up" if high is None else f"from {low} to {high}"

    def parse(text: str) -> int:
        if not text.isdecimal() or not low <= int(text) <= (math.inf if high is None else high):
            raise argparse.ArgumentTypeError(f"needs a whole number {span}, not {text!r}")
        return int(text)

    return parse


def number(low: float, high: float) -> Callable[[str], float]:
    """Return an argparse type for numbers in [low, high]."""

    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(
                f"needs a number from {low:g} to {high:g}, not {text!r}"
            )
        return value

    return parse


HERTZ, OFFSET_HZ = number(1, 1e12), number(-1e12, 1e12)


def path(text: str) -> Path:
    """Parse a file's name for argparse. `-` is the standard stream, and `./-` a file."""
    return Path(text).absolute() if text != "-" and Path(text) == streams.STANDARD else Path(text)


@contextlib.contextmanager
def reporting(*outputs: Path | None) -> Iterator[None]:
    """Within the block, `print` goes to standard error if an output has taken standard output."""
    taken = any(output and streams.is_stdout(output) for output in outputs)
    with (
        contextlib.redirect_stdout(sys.stderr if taken else sys.stdout),
        streams.naming(streams.label(streams.STANDARD)),
    ):
        yield


def add_output(
    parser: argparse.ArgumentParser, metavar: str, text: str, default: str | None = None
) -> None:
    text += f" (default: {default})" if default else ""
    parser.add_argument(
        "-o", "--output", type=path, default=default, action=_Named, metavar=metavar, help=text
    )
    parser.set_defaults(output_is_named=False)


class _Named(argparse.Action):
    """Stores an output, and that the user gave it."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: Any = None) -> None:
        args.output, args.output_is_named = value, True


def output_file(args: argparse.Namespace) -> Path:
    """Return the file that --output names, or else a free name after its default."""
    return args.output if args.output_is_named else files.free_names(args.output)[0]


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the results as JSON")


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=whole_number(0), default=0, help="seed of all that is random (default: 0)"
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workers",
        type=whole_number(1),
        metavar="N",
        help="number of processes, which changes no seeded result (default: all usable cores)",
    )


def note(message: str) -> None:
    """Tell the user something that is not a result, so that --json stays clean."""
    print(message, file=sys.stderr, flush=True)


def print_json(results: Any) -> None:
    """Print strict JSON: NaN and infinity become null, and NumPy values plain ones."""
    print(json.dumps(_plain(results), indent=2, allow_nan=False))


def print_table(rows: Iterable[Sequence[str]]) -> None:
    print(aligned(rows))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value
