"""Helpers that run blocks in real flowgraphs, with a time limit and odd chunk sizes."""

import contextlib
import threading
import time
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu

TIME_LIMIT = 60.0


class Output(NamedTuple):
    """What left a chain: samples, (offset, key, PMT) tags, and messages by port name."""

    data: np.ndarray
    tags: list
    messages: dict

    def offsets(self, key):
        return [offset for offset, name, _ in self.tags if name == key]

    def values(self, key):
        return [value for _, name, value in self.tags if name == key]


class Inbox(gr.basic_block):
    """Collects messages on port "in", even those that arrive just as the flowgraph ends."""

    def __init__(self):
        super().__init__("inbox", None, None)
        self.received = []
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.keep)

    def keep(self, message):
        self.received.append(message)

    def drain(self):
        """All messages, once the flowgraph has finished."""
        while self.nmsgs(pmt.intern("in")):
            self.keep(self.delete_head_nowait(pmt.intern("in")))
        return self.received


def connect_idle_source(top, block, port):
    """Put a message port in a flowgraph that sends it nothing and never ends by itself."""
    top.msg_connect(pdu.pdu_set(pmt.PMT_NIL, pmt.PMT_NIL), "pdus", block, port)


def gaussian(count, seed=0):
    """Complex noise of unit power."""
    return np.random.default_rng(seed).normal(0, 0.5**0.5, 2 * count).view(complex)


def make_tag(offset, key, value=pmt.PMT_T):
    tag = gr.tag_t()
    tag.offset, tag.key, tag.value = offset, pmt.intern(key), value
    return tag


def source(data, tags=(), repeat=False):
    return blocks.vector_source_c(np.asarray(data, np.complex64), repeat, 1, list(tags))


def collected(sink, messages=None, dtype=np.complex64):
    """The `Output` that a vector sink holds."""
    tags = [(tag.offset, pmt.symbol_to_string(tag.key), tag.value) for tag in sink.tags()]
    return Output(np.array(sink.data(), dtype), sorted(tags, key=lambda t: t[0]), messages or {})


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


def finish(top, time_limit=TIME_LIMIT):
    """Wait for a started flowgraph to end by itself, and fail if it does not."""
    waiter = threading.Thread(target=gr.top_block_wait_unlocked, args=(top._impl,), daemon=True)
    waiter.start()
    waiter.join(time_limit)
    if waiter.is_alive():
        top.stop()
        waiter.join(5)
        raise TimeoutError(f"the flowgraph was still running after {time_limit} s")


def run(top, time_limit=TIME_LIMIT):
    top.start()
    finish(top, time_limit)


@contextlib.contextmanager
def running(top):
    """Run an endless flowgraph for the length of a `with` statement."""
    top.start()
    try:
        yield top
    finally:
        top.stop()
        finish(top)


def wait_until(condition, time_limit=TIME_LIMIT):
    deadline = time.monotonic() + time_limit
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"the condition was still false after {time_limit} s")
        time.sleep(0.002)


def run_chain(data, *chain, tags=(), chunk=None, ports=(), time_limit=TIME_LIMIT):
    """Send `data` through the blocks of `chain`, and raise the error of any that failed.

    `chunk` limits the items that each block makes in a call. `ports` lists the (block, name)
    message ports to record. The last block may be a sink.
    """
    top, head, sink = gr.top_block(), source(data, tags), blocks.vector_sink_c()
    has_output = chain[-1].output_signature().max_streams() != 0
    top.connect(head, *chain, *([sink] if has_output else []))
    if chunk:
        for block in (head, *chain):
            block.set_max_noutput_items(max(chunk, block.output_multiple()))
    inboxes = {name: Inbox() for _, name in ports}
    for block, name in ports:
        top.msg_connect(block, name, inboxes[name], "in")
    run(top, time_limit)
    for block in chain:
        if getattr(block, "error", None) is not None:
            raise block.error
    return collected(sink, {name: inbox.drain() for name, inbox in inboxes.items()})
