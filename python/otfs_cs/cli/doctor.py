"""Check the install, and say how to mend what is wrong.

Checks that this Python imports GNU Radio, this module and what it needs, and that GNU Radio
Companion finds the blocks. It lists the radios' drivers, but loads none and looks for no device.
It changes nothing. The exit status is 1 if a check fails; a warning concerns only the feature
that it names.
"""

from __future__ import annotations

import argparse

from .. import __version__
from . import _common


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    from ..lab.doctor import examine

    findings = examine()
    failed = [finding.check for finding in findings if finding.status == "fail"]
    if args.json:
        checks = [vars(finding) for finding in findings]
        _common.print_json({"version": __version__, "ok": not failed, "checks": checks})
    else:
        width = max(len(finding.check) for finding in findings)
        for finding in findings:
            print(f"{finding.status:4}  {finding.check:{width}}  {finding.detail}")
            if finding.fix:
                print(f"{'':4}  {'':{width}}  fix: {finding.fix}")
        if not failed:
            print(f"\notfs-cs {__version__} is installed. `otfs-cs demo` runs a flowgraph.")
    if failed:
        raise ValueError(f"failed: {', '.join(failed)}")
    return 0
