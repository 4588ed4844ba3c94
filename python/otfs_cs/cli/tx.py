"""Write a file's bursts as a recording, or send them through a radio.

A recording is a SigMF pair of cf32 samples and the link's settings, or with --format a raw file
for a radio's own tool. A .wav output has I and Q in stereo, or with --audio one channel of sound
for a loudspeaker or a transceiver. `otfs-cs rx` gets the file back.

Full scale is 1, and nothing clips. cs8 rounds 36 dB below the signal, and cs16 uses all 16 bits,
too many for a tool that expects 12. A WAV file has 16 bits, or floats with --format cf32. A radio
gets 5.2 million samples of silence at the end, since its driver drops what it still holds.

  otfs-cs tx photo.jpg --output burst.sigmf-meta
  otfs-cs tx photo.jpg --format cs8 --carrier-hz 2.45e9
  otfs-cs tx note.txt --audio --output sent.wav
  otfs-cs tx photo.jpg --device driver=hackrf --carrier-hz 915e6 --gain 20
"""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..lab import files, streams
from . import _common, _devices, _recordings

if TYPE_CHECKING:
    from ..lab.devices.device import RadioSettings
    from ..lab.recordings.transmit import Written
    from ..link import Link

# A command that plays each datatype, at its lowest gain.
_UHD = "tx_samples_from_file --file {file} --freq {carrier} --rate {rate} --gain 0 --repeat --type "
_PLAYERS = {
    "ci8": "hackrf_transfer -t {file} -f {carrier} -s {rate} -x 0 -R",
    "ci16_le": _UHD + "short",
    "cf32_le": _UHD + "float",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=_common.path, metavar="FILE", help="the file to send; - is standard input"
    )
    _common.add_output(
        parser,
        "RECORDING",
        "its meta file or base name, a raw file such as burst.cs8, a .wav file, or - for "
        "standard output (default: FILE's name plus .sigmf-meta, .wav or the format, "
        "here, with a number if taken)",
    )
    parser.add_argument(
        "--format",
        type=str.lower,
        help="cf32, cs16, cs8, cu8 or a complex SigMF datatype (default: by the suffix, else cf32)",
    )
    parser.add_argument(
        "--packet-bytes",
        type=_common.whole_number(1),
        default=1024,
        metavar="N",
        help="bytes of the file in each burst, at most 65507 (default: %(default)s)",
    )
    parser.add_argument(
        "--repeat",
        type=_common.whole_number(0),
        metavar="N",
        help="with --device, send the file N times, or until Ctrl-C if N is 0 (default: 1)",
    )
    _recordings.add_carrier(parser)
    _common.add_json(parser)
    _devices.add_device(parser, sending=True)
    _recordings.add_link(parser, sending=True)


def run(args: argparse.Namespace) -> int:
    from ..lab.recordings import links

    link = links.link_to_send(_recordings.link_flags(args))
    if settings := _devices.settings(args, args.samp_rate):
        _recordings.refuse_with_device(args, "output", "format", "audio")
        _send(args, link, settings)
    elif args.repeat is not None:
        raise ValueError("--repeat is for a radio; name it with --device")
    else:
        _write(args, link)
    return 0


def _write(args: argparse.Namespace, link: Link) -> None:
    from ..lab.recordings.transmit import transmit

    output = args.output or _default_output(args)
    options = args.packet_bytes, args.carrier_hz, args.format, args.audio
    sent = transmit(args.file, output, link, *options)
    wrote = "Wrote " + " and ".join(streams.label(it) for it in (sent.meta, sent.data) if it)
    with _common.reporting(sent.data):
        _report(args, link, sent._asdict(), wrote + _how_to_play(args, sent))


def _default_output(args: argparse.Namespace) -> Path:
    from ..lab.recordings.sources import DATA, META

    name = "stdin" if args.file == streams.STANDARD else args.file.name
    if suffix := "wav" if args.audio else args.format:
        return files.free_names(Path(f"{name}.{suffix}"), sidecar=META)[0]
    return files.free_names(Path(name + META), Path(name + DATA))[0]


def _how_to_play(args: argparse.Namespace, sent: Written) -> str:
    asked = args.format or sent.data.suffix != ".sigmf-data"
    if not (asked and sent.meta and sent.datatype in _PLAYERS):
        return ""
    command = _PLAYERS[sent.datatype].format(
        file=shlex.quote(str(sent.data)),
        carrier=f"{args.carrier_hz:.0f}" if args.carrier_hz else "HZ",
        rate=f"{args.samp_rate:.0f}",
    )
    return f"\nThis plays it in a loop, at the lowest gain:\n  {command}"


def _send(args: argparse.Namespace, link: Link, settings: RadioSettings) -> None:
    from ..lab.devices.streams import Transmitter
    from ..lab.recordings.transmit import fragmented
    from ..lab.workers import progress
    from ..link import BurstBuilder

    times, bursts, samples = 1 if args.repeat is None else args.repeat, 0, 0
    with fragmented(args.file, args.packet_bytes) as file:
        builder = BurstBuilder(link)
        _common.note(_devices.ATTENUATOR)
        radio, total = Transmitter(settings), times * len(file.offsets)
        try:
            with radio, progress(total or None, "sending", "burst", leave=False) as bar:
                while not times or bursts < total:
                    for burst in file.bursts(builder):
                        radio.write(burst)
                        bursts, samples = bursts + 1, samples + burst.size
                        bar.update()
                radio.drain()
        except KeyboardInterrupt:
            if times:
                raise
    gain_db, (lowest, highest) = radio.device.gain_db, radio.device.gain_range
    results = {"file_id": file.file_id, "size": file.size, "bursts": bursts, "samples": samples}
    sent = f"Sent at {settings.carrier_hz / 1e6:.10g} MHz, with a gain of {gain_db:g} dB"
    if args.gain is None and lowest < highest:
        sent += f", the lowest; --gain goes up to {highest:g}"
    radio_results = {"samp_rate": args.samp_rate, "device": settings.args, "gain_db": gain_db}
    with _common.reporting():
        _report(args, link, results | radio_results, sent)


def _report(args: argparse.Namespace, link: Link, results: dict[str, Any], outcome: str) -> None:
    from ..lab.recordings.metadata import link_fields

    rate = results["samp_rate"]
    duration = results["samples"] / rate
    if args.json:
        _common.print_json({**results, "duration_s": duration, "link": link_fields(link)})
        return
    pace = f"of sound at {rate / 1e3:g} kHz" if args.audio else f"at {rate / 1e6:g} MS/s"
    print(
        f"{_recordings.counted(results['size'], 'byte')} in "
        f"{_recordings.counted(results['bursts'], 'burst')}: {results['samples']} samples, "
        f"{duration:.3g} s {pace}\n{outcome}"
    )
