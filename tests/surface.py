"""The public surface of the installed package, as named facts.

`python tests/surface.py GRC_FOLDER FILE` writes them, to make a release's golden file.
"""

import argparse
import dataclasses
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import numpy as np
import pmt
import yaml
from gnuradio import blocks, gr, otfs_cs
from gnuradio.otfs_cs import dsp, link, testing
from gnuradio.otfs_cs.cli.main import build_parser
from gnuradio.otfs_cs.testing import collected, make_tag, run, run_chain, source
from packets import make_pdu, make_time, transmit

PACKAGE = "gnuradio.otfs_cs"
RX_TIME = [make_tag(0, "rx_time", make_time(5, 0.5))]
# What docs/gnuradio.md offers to those who write blocks, and the command's entry point.
DOCUMENTED = {
    "blocks.base:Block": [
        *("_process", "_needed", "_reset", "_read_tags", "_write_tag"),
        *("_listen", "_offer", "_publish", "_warn"),
    ],
    "blocks.blockwise:Blockwise": ["_transform", "_place"],
    "blocks.base:Tag": [],
    "blocks.tags:dictionary": [],
    "cli.main:main": [],
}


def signature(function):
    """Each public parameter with its default, and a bare * before it if it is keyword-only."""
    parameters = inspect.signature(function).parameters.values()
    return [printed(each) for each in parameters if not each.name.startswith("_")]


def printed(parameter):
    default = parameter.default
    if isinstance(default, dsp.Grid):  # Its repr would change with a new field.
        default = default.delay_bins, default.doppler_bins, default.cp_len, default.samp_rate
    text = str(parameter.replace(annotation=parameter.empty, default=default))
    return f"*, {text}" if parameter.kind is parameter.KEYWORD_ONLY else text


def describe(name, value, private=()):
    yield f"call {name}", signature(value)
    if not inspect.isclass(value):
        return
    if dataclasses.is_dataclass(value):
        yield f"order {name} fields", [field.name for field in dataclasses.fields(value)]
    ours = [base for base in value.__mro__ if base.__module__.startswith(PACKAGE)]
    for member in sorted({member for base in ours for member in vars(base)}):
        if not member.startswith("_") or member in private:
            found = getattr(value, member)
            if inspect.isroutine(found):
                yield f"call {name}.{member}", signature(found)
            elif inspect.isdatadescriptor(found):
                yield f"has {name}.{member}", True


def python():
    for prefix, module in [("", otfs_cs), ("dsp.", dsp), ("link.", link), ("testing.", testing)]:
        yield f"set {prefix}__all__", sorted(module.__all__)
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield from describe(prefix + name, value)
    for name, private in DOCUMENTED.items():
        yield from describe(name, pkgutil.resolve_name(f"{PACKAGE}.{name}"), private)


def scope():
    for name in ("dd_scope", "link_status", "text_display"):
        yield from describe(name, getattr(otfs_cs, name))


def attributes():
    """Those that only an instance shows."""
    grid, paths, settings = dsp.Grid(), dsp.Paths(0, 0, 1), link.Link()
    pilot = dsp.constant_modulus_pilot(grid)
    for value in [
        dsp.Constellation(),
        dsp.Estimator(grid, pilot),
        dsp.Equalizer(grid, pilot),
        dsp.BlockChannel(grid, paths),
        link.BurstBuilder(settings),
        link.BurstReceiver(settings),
    ]:
        names = [name for name in dir(value) if not name.startswith("_")]
        yield f"set {type(value).__name__} attributes", names
    yield "order Profile.draw()", list(dsp.Profile.named("EVA").draw(0, 1e9)._fields)


def grc(folder):
    for file in sorted(Path(folder).glob("*.block.yml")):
        block = yaml.safe_load(file.read_text())
        name = block["id"]
        for each in block["parameters"]:
            yield f"is {name} {each['id']}", [each["dtype"], each.get("default")]
            if "options" in each:
                yield f"set {name} {each['id']} options", each["options"]
        for side in ("inputs", "outputs"):
            ports = block.get(side, [])
            streams = [port for port in ports if port["domain"] == "stream"]
            needed = [port.get("id", "stream") for port in ports if not port.get("optional")]
            yield f"order {name} stream {side}", [port["dtype"] for port in streams]
            yield f"set {name} message {side}", [port["id"] for port in ports if "id" in port]
            yield f"only {name} required {side}", needed


def flags():
    parser = build_parser()
    (commands,) = [a for a in parser._actions if isinstance(a, argparse._SubParsersAction)]
    for command, each in [("otfs-cs", parser), *commands.choices.items()]:
        actions = [action for action in each._actions if action is not commands]
        needed = [(a.option_strings or [a.dest])[-1] for a in actions if a.required]
        yield f"only {command} required", needed
        yield f"order {command} operands", [a.dest for a in actions if not a.option_strings]
        for action in actions:
            for flag in action.option_strings or [action.dest]:
                yield f"is {command} {flag}", [action.nargs, str(action.default)]
                if action.choices:
                    yield f"set {command} {flag} choices", sorted(map(str, action.choices))


def names(*messages):
    """Every key in these dictionaries and PDUs."""
    bare = (pmt.car(it) if pmt.is_uniform_vector(pmt.cdr(it)) else it for it in messages)
    return sorted({key for it in bare for key in pmt.to_python(it)})


def observe(name, block, data, ports=(), tags=(), before=()):
    """The keys of the tags, messages and counts of a block, which `data` reaches by `before`."""
    out = run_chain(data, *before, block, tags=tags, ports=[(block, port) for port in ports])
    yield f"set {name} tags", (keys := sorted({key for _, key, _ in out.tags}))
    for key in keys:
        if pmt.is_pair(value := out.values(key)[0]):
            yield f"set {name} tag {key}", names(value)
    for port, messages in out.messages.items():
        yield f"set {name} port {port}", names(*messages)
    if hasattr(block, "counts"):
        yield f"set {name} counts", sorted(block.counts)


def keys():
    """Of the paper's chain, and of the link's first blocks."""
    grid, paths = dsp.Grid(samp_rate=1e6), dsp.Paths([0, 2], [0, 1], [1, 0.5])
    pilot = dsp.constant_modulus_pilot(grid)
    cells = np.tile(pilot, 2)
    sent, start = dsp.modulate(cells, grid), otfs_cs.paths_to_pmt(dsp.Paths(0, 0, 1))
    yield "set paths_to_pmt", names(otfs_cs.paths_to_pmt(paths, grid))
    yield from observe("dd_channel", otfs_cs.dd_channel(grid, paths), sent, ["true_paths"])
    stream = otfs_cs.multipath_channel([0], [0], [1], 1e6)
    yield from observe("multipath_channel", stream, sent, ["true_paths"])
    yield from observe("ompbr_estimator", otfs_cs.ompbr_estimator(grid, pilot), cells, ["paths"])
    equalizer, tags = otfs_cs.dd_equalizer(grid, pilot), [make_tag(0, "otfs_paths", start)]
    yield from observe("dd_equalizer", equalizer, cells, ["paths"], tags)

    transmitter = otfs_cs.transmitter(link.Link())
    burst = transmit(transmitter, [make_pdu(b"hello", tx_time=make_time(5, 0.5))])
    yield "set transmitter tags", sorted({key for _, key, _ in burst.tags})
    yield "set transmitter counts", sorted(transmitter.counts)
    for name, rate in [("receiver", 1e6), ("receiver without a rate", None)]:
        receiver = otfs_cs.receiver(link.Link(samp_rate=rate))
        yield from observe(name, receiver, np.pad(burst.data, 100), ["pdus", "symbols"], RX_TIME)


def link_keys():
    """Of the receiver's status and reports, and of the stream blocks."""
    settings, ports = (
        link.Link(pilots="embedded", samp_rate=1e6),
        ["pdus", "symbols", "status", "report"],
    )
    samples = np.pad(link.BurstBuilder(settings).build(b"hello"), 100)
    for name in ("receiver", "stream_receiver"):
        yield from observe(name, getattr(otfs_cs, name)(settings), samples, ports, RX_TIME)
    yield "set live receiver counts", sorted(otfs_cs.receiver(settings, live=True).counts)
    tags = [make_tag(0, "tx_time", make_time(5, 0.5))]
    yield from observe("stream_transmitter", otfs_cs.stream_transmitter(settings), b"hi", tags=tags)


def sensing_keys():
    """Of the chain through a radio, with ids and a radar, and of an array's."""
    grid = dsp.Grid(samp_rate=1e6)
    pilot = dsp.constant_modulus_pilot(grid)
    heard = dsp.PulseShaper().process(dsp.modulate(np.tile(pilot, 8), grid))
    options = {"start_tag": "otfs_start", "radar": dsp.Radar(1e9), "path_ids": True}
    stages = {
        "block_synchronizer": ([], lambda: otfs_cs.block_synchronizer(grid, pilot, 2)),
        "dzt_demodulator": ([], lambda: otfs_cs.dzt_demodulator(grid, "otfs_start")),
        "ompbr_estimator": (["paths"], lambda: otfs_cs.ompbr_estimator(grid, pilot, 2, **options)),
        "dd_equalizer": (["paths"], lambda: otfs_cs.dd_equalizer(grid, pilot)),
    }
    makers = []
    for name, (ports, make) in stages.items():
        yield from observe(name, make(), heard, ports, RX_TIME, [it() for it in makers])
        makers.append(make)
    late = [*RX_TIME, make_tag(9, "start")]
    yield from observe("realigned", otfs_cs.dzt_demodulator(grid, "start"), heard, tags=late)

    for kind, calibrated in ("calibrated", True), ("uncalibrated", False):
        estimator = otfs_cs.ompbr_estimator(grid, pilot, array=dsp.LinearArray(2, 0.5, calibrated))
        top, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(2)]
        for port, sink in enumerate(sinks):
            top.connect(source(pilot), (estimator, port), sink)
        run(top)
        yield f"set {kind} array tag otfs_paths", names(*collected(sinks[0]).values("otfs_paths"))


def causes():
    """Read from the source, since it takes long to bring each about."""
    text = "".join(file.read_text() for file in Path(link.__file__).parent.rglob("*.py"))
    yield "set status causes", sorted(set(re.findall(r'\bStatus\(\s*"(\w+)"', text)))


def parts(grc_folder):
    """Each part of the surface by name, as a generator of its facts."""
    found = [python(), scope(), attributes(), grc(grc_folder), flags(), keys()]
    found += [link_keys(), sensing_keys(), causes()]
    return {part.__name__: part for part in found}


if __name__ == "__main__":
    # A fact to a line.
    sections = [
        f' "{name}": {{\n' + ",\n".join(f"  {json.dumps({k: v})[1:-1]}" for k, v in facts) + "\n }"
        for name, facts in parts(sys.argv[1]).items()
    ]
    Path(sys.argv[2]).write_text("{\n" + ",\n".join(sections) + "\n}\n")
