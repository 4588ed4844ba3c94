"""Helpers for PDUs and other messages. They use `pmt`'s own functions, not our fast ones."""

import contextlib

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.otfs_cs.testing import collected, connect_idle_source, post, run, run_chain, running


def payloads(*lengths, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(length) for length in lengths]


def make_pdu(payload, **fields):
    metadata = pmt.make_dict()
    for key, value in fields.items():
        metadata = pmt.dict_add(metadata, pmt.intern(key), value)
    return pmt.cons(metadata, pmt.init_u8vector(len(payload), list(payload)))


def make_time(seconds, fraction):
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))


def payload_of(pdu):
    return bytes(pmt.u8vector_elements(pmt.cdr(pdu)))


def metadata_of(pdu):
    return pmt.to_python(pmt.car(pdu))


def post_all(transmitter, messages):
    """Queue `messages` as a source would that sends them and ends, all before `start()`."""
    for message in messages:
        post(transmitter, "pdus", message)
    end(transmitter)


def end(block):
    post(block, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))


@contextlib.contextmanager
def fed(block, messages):
    """Run a block that has only message ports, with these (port, message) pairs posted to it."""
    top = gr.top_block()
    connect_idle_source(top, block, messages[0][0])
    for port, message in messages:
        post(block, port, message)
    with running(top):
        yield


def transmit(transmitter, messages, chunk=None):
    """The samples and tags that `messages` become."""
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(transmitter, sink)
    post_all(transmitter, messages)
    if chunk:
        transmitter.set_max_noutput_items(chunk)
    run(top)
    assert transmitter.error is None
    return collected(sink)


def receive(receiver, samples, *before, port="pdus", **options):
    """The messages on a receiver's `port`, for `samples` that first pass the blocks `before`."""
    return run_chain(samples, *before, receiver, ports=[(receiver, port)], **options).messages[port]
