"""Whatever a release offered is still there. It may only have grown."""

import json
import re
from pathlib import Path

import pytest

pytest.importorskip("yaml")

import surface

GOLDEN = Path(__file__).parent / "golden"
GRC_FOLDER = Path(__file__).resolve().parents[1] / "grc"
(RELEASED,) = (json.loads(path.read_text()) for path in GOLDEN.glob("surface-v*.json"))


def takes_the_same_calls(old, new):
    old_places, new_places = ([each for each in it if each[0] != "*"] for it in (old, new))
    return (
        new_places[: len(old_places)] == old_places
        and all(each in new or each.removeprefix("*, ") in new for each in old)
        and all(re.search(r"=|^\*+\w", each) for each in new if each not in old)  # optional
    )


# A fact's first word says how it may change.
RULES = {
    "call": takes_the_same_calls,
    "has": lambda old, new: new,
    "is": lambda old, new: new == old,
    "only": lambda old, new: all(new.count(each) <= old.count(each) for each in new),
    "order": lambda old, new: new[: len(old)] == old,
    "set": lambda old, new: set(new) >= set(old),
}


def broken(released, present):
    """The facts that no longer hold, each with what it was and what it is."""
    return {
        fact: (old, present.get(fact))
        for fact, old in released.items()
        if fact not in present or not RULES[fact.split()[0]](old, present[fact])
    }


@pytest.mark.parametrize("part", sorted({*surface.parts(GRC_FOLDER), *RELEASED}))
def test_the_released_surface_holds(part):
    if part == "scope":
        pytest.importorskip("PyQt5")
    present = dict(surface.parts(GRC_FOLDER)[part])
    assert present and broken(present, present) == {}  # So it can be the next golden file.
    assert broken(RELEASED.get(part, {}), present) == {}  # A part may be new.


def test_the_causes_are_those_in_the_manual():
    pages = "".join(page.read_text() for page in GRC_FOLDER.parent.glob("docs/*.md"))
    (rows,) = re.findall(r"^\| `cause` \| the receiver.*\n((?:\|.*\n)+)", pages, re.MULTILINE)
    documented = sorted(re.findall(r"^\| `(\w+)`", rows, re.MULTILINE))
    assert list(surface.causes()) == [("set status causes", documented)]


@pytest.mark.parametrize(
    ("new", "holds"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, d=3, *, e=4, c=2, **more: 0, True),
        (lambda a, b=1, c=2: 0, True),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_a_signature_may_only_grow(new, holds):
    old = surface.signature(lambda a, b=1, *, c=2: 0)
    assert takes_the_same_calls(old, surface.signature(new)) == holds
