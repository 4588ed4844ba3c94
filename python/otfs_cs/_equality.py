"""Equality for dataclasses that hold arrays, on which the generated `__eq__` would raise."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np


def equal_fields(self: Any, other: object) -> bool:
    """An `__eq__` that compares every field by value."""
    if not isinstance(other, type(self)):
        return NotImplemented
    names = (field.name for field in dataclasses.fields(self))
    return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)
