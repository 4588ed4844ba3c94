"""Finds out three things about a block's flowgraph that GNU Radio does not tell it.

They are read from other projects' insides, as in `_buffers`. Plain references cannot do it:
`connect` hands C++ the block's C++ half, keeps no Python object, and does not tell the block who
is asking. Only patching GNU Radio's classes, for every block in the process, would change that.

- Whether a flowgraph still holds the block. The C++ half points at the Python half without owning
  it, so a block that is collected while connected crashes the process, and keeping every block for
  ever leaks its buffers. We read the use count of pybind11's `shared_ptr`. Where a trial shows that
  this fails, dropped blocks are kept for good.
- Which flowgraph to stop when the block fails. A block's end reaches neither message sources nor
  separate chains, so `wait()` would hang. We ask the garbage collector. A flowgraph made before
  `gc.freeze()` is not found, and then only the block's own chain ends.
- Which blocks read its messages. GNU Radio gives only their names. We search likewise. A C++
  reader that no variable or flowgraph's attribute names is not found, and its queue has no ceiling.
"""

from __future__ import annotations

import ctypes
import functools
import gc
import re
import sys
import threading
from types import FrameType
from typing import Any

from gnuradio import gr

_orphans: list[Any] = []
_sweeping = threading.Lock()


def adopt_if_connected(block: Any) -> None:
    """Hold on to a block that its user has dropped, if a flowgraph still has it."""
    # At exit Python sets the list to None, which drops any block that an orphan holds.
    if _orphans is not None and _is_connected(block):
        _orphans.append(block)


def release_disconnected() -> None:
    """Let go of the adopted blocks whose flowgraphs are gone."""
    with _sweeping:
        for block in [block for block in _orphans if not _is_connected(block)]:
            _orphans.remove(block)


def stop_flowgraph(block: Any) -> None:
    """Stop each flowgraph that holds a failed block. Not for the scheduler's own threads."""
    endpoint = re.compile(rf"(^|->){re.escape(block.alias())}:", re.MULTILINE)
    for top in _all_instances(gr.top_block):
        edges = top.edge_list() + top.msg_edge_list() if "_impl" in vars(top) else ""
        if endpoint.search(edges) and block.error is not None:  # A restart clears the error.
            top.stop()


def find_blocks(aliases: set[str]) -> dict[str, Any]:
    """The C++ halves of the blocks with these names, as far as Python still holds them."""
    holders = _all_instances(gr.gateway.gateway_block, gr.top_block, gr.hier_block2)
    # The collector does not list blocks written in C++, so look where programs keep them.
    spaces = [vars(it) for it in holders]
    frame: FrameType | None
    for frame in sys._current_frames().values():
        while frame is not None:
            spaces += frame.f_locals, frame.f_globals
            frame = frame.f_back
    held = [value for space in spaces for value in list(space.values())]
    return {it.alias(): it for it in _instances(held, gr.gr_python.block) if it.alias() in aliases}


def address_of(wrapper: Any) -> int | None:
    """Where the C++ object inside a pybind11 object lies."""
    return _holder(wrapper)[0]


def _all_instances(*kinds: type) -> list[Any]:
    # An instance refers to its class. `gc.get_objects` would also take hold of a tuple that another
    # thread is still building, and that thread would die of a SystemError.
    classes = list(kinds)
    for known in classes:
        classes += known.__subclasses__()
    return _instances(gc.get_referrers(*classes), *kinds)


def _instances(objects: list[Any], *kinds: type) -> list[Any]:
    # `isinstance` would wake lazy proxies, by asking them for their class.
    return [it for it in objects if issubclass(type(it), kinds)]


def _is_connected(block: Any) -> bool:
    # Where owners cannot be counted, a leak is better than a crash.
    alone = _count_when_alone()
    return alone is None or _owner_count(block.gateway) != alone


def _owner_count(wrapper: Any) -> int | None:
    """The use count of the shared_ptr inside a pybind11 object, which no binding exposes."""
    if (control_block := _holder(wrapper)[1]) is None:
        return None
    return ctypes.c_int32.from_address(control_block + ctypes.sizeof(ctypes.c_void_p)).value


def _holder(wrapper: Any) -> tuple[int, int] | tuple[None, None]:
    """The two pointers of the shared_ptr inside a pybind11 object."""
    words = (ctypes.c_void_p * 3).from_address(id(wrapper) + object.__basicsize__)
    value, held, control_block = words
    return (value, control_block) if value and value == held and control_block else (None, None)


@functools.cache
def _count_when_alone() -> int | None:
    """The count of an unconnected block, or None unless a trial shows that counting works."""
    trial = gr.basic_block("otfs_cs_trial", None, None).gateway
    alone = _owner_count(trial)
    owner = gr.endpoint(trial, 0)
    shared = _owner_count(trial)
    del owner
    works = alone is not None and shared == alone + 1 and _owner_count(trial) == alone
    return alone if works else None
