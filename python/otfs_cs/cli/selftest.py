"""Send packets through a radio and back, and say what is wrong.

Join the TX port to the RX port through an attenuator of 30 dB or more. The test starts at the
lowest transmit gain, and raises it until the signal stands well above the noise. It exits with
status 0 if every packet arrives and at most 0.1% of the values clip, with 2 for a flag that
cannot be read, and otherwise with 1. A receiver that lacks --samp-rate takes its next higher one.
Examples: otfs-cs selftest --device simulated --fault swapped-iq
          otfs-cs selftest --device driver=plutosdr
          otfs-cs selftest --tx-device driver=hackrf --rx-device driver=rtlsdr
"""

from __future__ import annotations

import argparse
import contextlib
import sys
from typing import TYPE_CHECKING

from ..lab.selftest import FAULTS
from . import _common, _devices

if TYPE_CHECKING:
    from ..lab.selftest.report import Report
    from ..lab.selftest.rounds import Loop, Round
    from ..link import Link

SIMULATED = "simulated"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the radios", "ARGS are Soapy's device arguments.").add_argument
    add("--device", metavar="ARGS", help=f"one that sends and receives, or `{SIMULATED}`")
    add("--tx-device", metavar="ARGS", help="the one that sends (default: --device)")
    add("--rx-device", metavar="ARGS", help="the one that receives (default: --device)")
    add("--carrier-hz", type=_common.HERTZ, default=915e6, metavar="HZ", help="(default: 915e6)")
    add("--samp-rate", type=_common.HERTZ, default=2e6, metavar="HZ", help="(default: 2e6)")
    add(
        "--max-tx-gain",
        type=_devices.GAIN,
        metavar="DB",
        help="go no higher (default: three quarters of the range)",
    )
    add("--rx-gain", type=_devices.GAIN, metavar="DB", help="hold it here (default: search)")
    add("--tx-antenna", metavar="NAME", help="the port that sends (default: the driver's)")
    add("--rx-antenna", metavar="NAME", help="the port that receives (default: the driver's)")
    add(
        "--offset-hz",
        type=_common.OFFSET_HZ,
        default=0.0,
        metavar="HZ",
        help="where the receiver seeks the signal; write one below as --offset-hz=-150e3",
    )
    add("--swap-iq", action="store_true", help="exchange the receiver's I and Q")
    add("-y", "--yes", action="store_true", help="do not wait for Enter before sending")
    parser.add_argument(
        "--packets",
        type=_common.whole_number(1, 100_000),
        default=20,
        metavar="N",
        help="for each modulation (default: %(default)s)",
    )
    parser.add_argument(
        "--fault",
        action="append",
        choices=FAULTS,
        metavar="FAULT",
        help=f"put one into the simulated radio, or repeat for more: {', '.join(FAULTS)}",
    )
    _common.add_seed(parser)
    _common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    tx, rx = _radios(args)
    from ..lab.selftest import procedure
    from ..lab.selftest.report import VERSION
    from ..lab.selftest.rounds import Tester
    from ..link import Link

    link = Link(samp_rate=args.samp_rate)
    try:
        tester = Tester(link, args.offset_hz, args.swap_iq, args.seed)
    except ValueError as error:
        text = str(error).replace("input_rate", "--samp-rate").replace("offset_hz", "--offset-hz")
        raise ValueError(text) from None
    with _loop(args, link, tx, rx) as loop:
        limits = args.max_tx_gain, args.rx_gain
        report = procedure.run(tester, loop, args.packets, *limits, _show_round)
    passed = report.verdict.cause == "ok"
    if args.json:
        setup = {"tx_device": tx, "rx_device": rx, "carrier_hz": args.carrier_hz}
        figures = {**vars(report), "verdict": report.verdict._asdict()}
        _common.print_json({"selftest_version": VERSION, "ok": passed, **setup, **figures})
    else:
        _show(report, args.carrier_hz)
    return 0 if passed else 1


def _radios(args: argparse.Namespace) -> tuple[str, str]:
    tx, rx = args.tx_device or args.device, args.rx_device or args.device
    if not tx or not rx:
        raise ValueError(
            "name a radio with --device, or two with --tx-device and --rx-device; "
            f"`--device {SIMULATED}` needs no hardware"
        )
    if (tx == SIMULATED) != (rx == SIMULATED):
        raise ValueError(f"a {SIMULATED} radio cannot be joined to a real one")
    if tx != SIMULATED:
        from ..lab.selftest.radios import check_pair

        if args.fault:
            raise ValueError(f"--fault needs --device {SIMULATED}")
        check_pair(tx, rx)
    return tx, rx


def _loop(
    args: argparse.Namespace, link: Link, tx: str, rx: str
) -> contextlib.AbstractContextManager[Loop]:
    if tx == SIMULATED:
        from ..lab.selftest.simulated import SimulatedLoop

        return contextlib.nullcontext(SimulatedLoop(link, args.fault or (), args.seed))
    from ..lab.devices.device import RadioSettings
    from ..lab.selftest.radios import radio_loop

    _common.note(_devices.ATTENUATOR)
    _common.note(f"This sends at {args.carrier_hz / 1e6:g} MHz, from the lowest transmit gain up.")
    if not args.yes and sys.stdin and sys.stdin.isatty():
        _common.note("Press Enter to start, or Ctrl-C to stop.")
        if not sys.stdin.readline():
            raise KeyboardInterrupt
    return radio_loop(
        RadioSettings(tx, args.carrier_hz, args.samp_rate, None, args.tx_antenna),
        RadioSettings(rx, args.carrier_hz, args.samp_rate, args.rx_gain, args.rx_antenna),
    )


def _show_round(done: Round) -> None:
    levels = done.levels
    _common.note(
        f"transmit gain {done.gains.tx:3g} dB, receive gain {done.gains.rx:3g} dB: "
        f"{levels.level_dbfs - levels.noise_dbfs:2.0f} dB above the noise, peak {levels.peak:.3f}"
    )


def _ppm(value: float) -> str:
    return f"{round(value, 1) or 0:+.1f} ppm"


def _show(report: Report, carrier_hz: float) -> None:
    rows = {
        "gains": f"transmit {report.tx_gain_db:g} dB, receive {report.rx_gain_db:g} dB",
        "level": f"{report.level_dbfs:.1f} dBFS, over noise at {report.noise_dbfs:.1f} dBFS",
        "clipping": f"{report.clipped:.1%} of values" if report.clipped else "none",
    }
    rows["clipping"] += f", with a peak of {report.peak:.3f}"
    if report.input_rate != report.samp_rate:
        rows["rates"] = f"sent at {report.samp_rate:.10g}, received at {report.input_rate:.10g}"
    rows |= dict.fromkeys(("SNR", "carrier offset", "clock offset", "paths"), "not measured")
    if report.snr_db is not None:
        rows["SNR"] = f"{report.snr_db:.1f} dB"
    if (hertz := report.carrier_offset_hz) is not None:
        rows["carrier offset"] = f"{round(hertz):+d} Hz, or {_ppm(1e6 * hertz / carrier_hz)}"
    if report.clock_offset_ppm is not None:
        rows["clock offset"] = _ppm(report.clock_offset_ppm)
    if report.paths:
        rows["paths"] = ", ".join(
            f"{path['power_db']:.1f} dB at {1e6 * path['delay_s']:.2f} us" for path in report.paths
        )
    if report.slips:
        rows["slips"] = f"{report.slips}, where samples were lost or put in"
    rows["packets lost"] = ", ".join(
        f"{name} {counts['lost']} of {counts['sent']}"
        for name, counts in report.modulations.items()
    )
    print("\n".join(f"{name:16}{value}" for name, value in rows.items()))
    cause, text, next_step = report.verdict
    print(f"\n{'PASS' if cause == 'ok' else f'FAIL ({cause})'}: {text}\nNext: {next_step}")
