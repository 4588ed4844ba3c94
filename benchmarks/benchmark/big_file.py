"""A 400 MB file from File Source to File Sink over the stream blocks: whole, in flat memory."""

from __future__ import annotations

import filecmp
import statistics
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from endurance import MAX_GROWTH_MB, resident_mb
from gnuradio import blocks, gr, otfs_cs

from .timing import Table

MEGABYTES = 400
PACKET_BYTES = 16384  # It leaves a short last packet.


def measure() -> list[Table]:
    link = otfs_cs.Link("64qam", "none")
    with tempfile.TemporaryDirectory() as folder:
        sent, received, rng = (
            Path(folder, "sent"),
            Path(folder, "received"),
            np.random.default_rng(0),
        )
        with sent.open("wb") as file:
            for _ in range(MEGABYTES):
                file.write(rng.bytes(10**6))
        top, sink = gr.top_block(), blocks.file_sink(1, str(received))
        receiver = otfs_cs.stream_receiver(link, paths=False)
        transmitter = otfs_cs.stream_transmitter(link, PACKET_BYTES)
        top.connect(blocks.file_source(1, str(sent)), transmitter, receiver, sink)

        began, cpu, memory = time.perf_counter(), time.process_time(), [resident_mb()]
        runner = threading.Thread(target=top.run, daemon=True)
        runner.start()
        while runner.is_alive():
            runner.join(0.25)
            memory.append(resident_mb())
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
        sink.close()
        whole = filecmp.cmp(sent, received, shallow=False)

    # The first tenth is left out, as buffers are still being touched for the first time.
    tenth = max(len(memory) // 10, 1)
    early, late = statistics.median(memory[tenth : 2 * tenth]), statistics.median(memory[-tenth:])
    row = {
        "file MB": MEGABYTES,
        "packets": receiver.counts["delivered"],
        "whole": whole,
        "seconds": seconds,
        "CPU seconds": cpu,
        "resident MB: before": memory[0],
        "second tenth": early,
        "last tenth": late,
        "most": max(memory),
        "met": whole and late - early < MAX_GROWTH_MB,
    }
    return [[row]]
