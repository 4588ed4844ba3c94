"""Numbers a file's name, for where that name is taken."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path


def numbered(path: Path) -> Iterator[Path]:
    """Yield `path`, and then NAME-2.SUFFIX, NAME-3.SUFFIX and so on."""
    yield path
    yield from (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
