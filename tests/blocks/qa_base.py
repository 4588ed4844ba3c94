"""The base class against each of the scheduler's traps."""

import gc
import threading
import weakref

import numpy as np
import pmt
import pytest
from gate import Gate
from gnuradio import blocks, gr
from gnuradio.otfs_cs.blocks import _lifetime
from gnuradio.otfs_cs.blocks.base import BUFFER_ITEMS, Block
from gnuradio.otfs_cs.testing import (
    Inbox,
    connect_idle_source,
    finish,
    make_tag,
    post,
    run,
    run_chain,
    running,
    source,
    wait_until,
)


class Copy(Block):
    def __init__(self, broken=None):
        super().__init__("copy", [np.complex64], [np.complex64])
        self.broken, self.resets, self.copied, self.heard = broken, 0, 0, []
        self._listen("in", self._hear)

    def _break_in(self, place):
        if self.broken == place:
            raise KeyError(f"{{broken}} {place}")

    def _hear(self, message):
        self._break_in("handler")
        if not pmt.is_integer(message):
            raise ValueError("not a number")
        self.heard.append(pmt.to_long(message))

    def _reset(self):
        self._break_in("reset")
        self.resets += 1

    def _needed(self):
        self._break_in("needed")
        return 1

    def _process(self, inputs, outputs):
        self._break_in("process")
        count = min(len(inputs[0]), len(outputs[0]))
        outputs[0][:count] = inputs[0][:count]
        for tag in self._read_tags(count):
            self._write_tag(tag)
        self.copied += count
        return count, count


def endless(block):
    top = gr.top_block()
    top.connect(blocks.null_source(8), block, blocks.null_sink(8))
    return top


@pytest.mark.parametrize("chunk", [None, 7])
def test_samples_and_tags_pass(chunk):
    tags = [make_tag(offset, "mark") for offset in (0, 13, 99)]
    out = run_chain(np.arange(100), Copy(), tags=tags, chunk=chunk)
    assert out.data.tolist() == list(range(100))
    assert out.offsets("mark") == [0, 13, 99]


@pytest.mark.parametrize("place", ["reset", "needed", "process", "handler"])
def test_an_exception_ends_the_whole_flowgraph_loudly(place, capfd):
    block = Copy(broken=place)
    top = endless(block)
    connect_idle_source(top, block, "in")
    post(block, "in", pmt.from_long(1))
    top.connect(blocks.null_source(8), blocks.null_sink(8))
    run(top)
    assert isinstance(block.error, KeyError)
    printed = "".join(capfd.readouterr())
    assert "Traceback" in printed
    assert f"{{broken}} {place}" in printed


def test_a_failure_inside_a_hier_block_stops_its_own_flowgraph_and_no_other():
    signature, bystander, broken = gr.io_signature(1, 1, 8), Copy(), Copy(broken="process")
    hier = gr.hier_block2("hier", signature, signature)
    hier.connect(hier, broken, hier)
    top = endless(hier)
    top.connect(blocks.null_source(8), blocks.null_sink(8))
    with running(endless(bystander)):
        run(top)
        before = bystander.copied
        wait_until(lambda: bystander.copied > before + 10**7)
    assert isinstance(broken.error, KeyError)


def test_a_refused_message_is_logged_and_the_next_is_heard(capfd):
    block = Copy()
    with running(endless(block)):
        post(block, "in", pmt.intern("junk"))
        post(block, "in", pmt.from_long(5))
        wait_until(lambda: block.heard)
    assert block.heard == [5]
    assert block.error is None
    assert "not a number" in "".join(capfd.readouterr())


class Count(Block):
    def __init__(self):
        super().__init__("count", [np.complex64])
        self.calls = []

    def _process(self, inputs, outputs):
        self.calls.append(len(inputs[0]))
        return (len(inputs[0]),)


def test_a_sink_gets_large_calls_and_every_last_item():
    sink = Count()
    run_chain(np.zeros(200_001), sink)
    assert sum(sink.calls) == 200_001
    assert max(sink.calls) > 30_000


def test_a_flood_of_warnings_is_thinned(capfd):
    block = Copy()
    for _ in range(1000):
        block._warn("again")
    assert 20 <= "".join(capfd.readouterr()).count("again") < 100


def test_restart_and_unlock_reset_the_block_and_the_stream_goes_on():
    block = Copy()
    top = endless(block)
    for resets in (2, 4):
        with running(top):
            top.lock()
            top.unlock()
            before = block.copied
            wait_until(lambda before=before: block.copied > before + 10**6)
        assert block.resets == resets


def test_a_restart_gets_buffers_as_large_as_the_first_and_says_what_it_dropped(capfd):
    block, top, gate = Copy(), gr.top_block(), Gate(0)
    top.connect(blocks.null_source(8), block, blocks.copy(8), gate, blocks.null_sink(8))
    for _ in range(3):
        with running(top):
            for _ in range(2):
                wait_until(lambda: block.nitems_written(0) > BUFFER_ITEMS + 100_000)
                top.lock()
                top.unlock()
    log = "".join(capfd.readouterr())
    assert "max output buffer" not in log
    assert f"{block.alias()} :warning: unlock() or a restart dropped" in log


class Chatter(Block):
    """Sends a numbered message of a megabyte for each item."""

    def __init__(self):
        super().__init__("chatter", [np.complex64])
        self._offer("out")
        self.data, self.sent = pmt.make_u8vector(1 << 20, 0), 0

    def _process(self, inputs, outputs):
        self.sent += 1
        self._publish("out", pmt.cons(pmt.from_long(self.sent), self.data))
        return (1,)


def test_only_a_slow_reader_loses_messages_and_those_are_counted(capfd):
    class Slow(Inbox):
        def _keep(self, message):
            awake.wait()
            super()._keep(message)

    class Paced(Chatter):
        def _process(self, inputs, outputs):
            wait_until(lambda: store.num_messages() == self.sent)
            return super()._process(inputs, outputs)

    awake, top = threading.Event(), gr.top_block()
    block, slow, store = Paced(), Slow(), blocks.message_debug()
    top.connect(blocks.null_source(8), Gate(500), block)
    for reader, port in (slow, "in"), (store, "store"):
        top.msg_connect(block, "out", reader, port)
    with running(top):
        try:
            wait_until(lambda: store.num_messages() == 500)
        finally:
            awake.set()
    numbers = [pmt.to_long(pmt.car(it)) for it in slow.drain()]
    assert len(numbers) + block.shed_messages["out"] == 500
    assert len(numbers) <= 129 and numbers[-120:] == list(range(381, 501))
    assert "messages of port 'out'" in "".join(capfd.readouterr())


def test_looking_for_blocks_does_not_harm_a_thread_that_builds_a_tuple(monkeypatch):
    block, sieve, seen = Copy(), _lifetime._instances, []
    # The search is held up with all that it has in hand, as if it had lost the interpreter there.
    monkeypatch.setattr(_lifetime, "_instances", lambda *it: seen.append(it) or sieve(*it))
    found = tuple(_lifetime.find_blocks({block.alias()}) for _ in range(1))
    assert found == ({block.alias(): block.gateway},)


def test_a_dropped_block_lives_while_connected_even_inside_a_dropped_hier_block():
    signature = gr.io_signature(1, 1, 8)
    hier = gr.hier_block2("hier", signature, signature)
    hier.connect(hier, Copy(), hier)
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(source(np.arange(50)), Copy(), hier, sink)
    del hier
    gc.collect()
    Copy()
    top.start()
    finish(top)
    assert sink.data() == list(range(50))


def test_blocks_are_freed_with_their_flowgraphs():
    markers = []
    for _ in range(1000):
        block, top = Copy(), gr.top_block()
        block.marker = np.zeros(1)
        markers.append(weakref.ref(block.marker))
        top.connect(source([1]), block, blocks.null_sink(8))
        del block
        run(top)
    assert sum(marker() is not None for marker in markers) <= 2


class Difference(Block):
    def __init__(self):
        super().__init__("difference", [np.complex64] * 2, [np.complex64])

    def _process(self, inputs, outputs):
        result = (inputs[0] - inputs[1])[: len(outputs[0])]
        outputs[0][: len(result)] = result
        for tag in self._read_tags(len(result), port=1):
            self._write_tag(tag)
        return len(result), len(result)


def test_inputs_advance_in_step_until_the_shortest_ends():
    top, block, sink = gr.top_block(), Difference(), blocks.vector_sink_c()
    slow = Copy()
    slow.set_max_noutput_items(7)
    top.connect(source(3 * np.arange(1000), [make_tag(9, "first")]), block, sink)
    top.connect(source(np.arange(900), [make_tag(500, "second")]), slow, (block, 1))
    run(top)
    assert block.error is None and list(sink.data()) == list(range(0, 1800, 2))
    assert [(tag.offset, str(tag.key)) for tag in sink.tags()] == [(500, "second")]
