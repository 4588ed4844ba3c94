"""Provides `otfs_cs.sweep`, which `otfs-cs sweep` runs too."""

from __future__ import annotations

import contextlib
import os
import pickle
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np

from ... import _checks
from ..._cores import usable_cores
from ...dsp.channel.profiles.profile import orbital_speed_warning
from .. import files
from . import cluster, runner
from .choices import POINTS, STOPS
from .journal import Journal, open_journal
from .results import rows
from .results.table import SweepTable, names_in
from .scenario import Point
from .settings import Curve, Spelling, curves_of

_SPEED_KMH = 120.0


def sweep(
    curves: Mapping[str, Mapping[str, Any]] | Iterable[str] | None = None,
    *,
    snr: float | Iterable[float] = (4, 8, 12, 16),
    speed: float | Iterable[float] | None = None,
    errors: int = 50,
    min_channels: int | None = None,
    max_channels: int = 1000,
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> SweepTable:
    """Measure error rates, goodput and NMSE for several curves, on the same random channels.

    Args:
        curves: Each name with the settings that are its own, as in `{"mine": {"estimator": f}}`.
            A list of names will do for "otfs", "otfs-ideal", "ofdm", "afdm", "crb", and the
            others that docs/sweeps.md lists. None is OTFS beside OFDM.
        snr: Es/N0 in dB.
        speed: In km/h. None is 120. Every SNR is run at every speed.
        errors: A point stops once so many channels have had an error, or with 0 never,
        min_channels: but not before so many have run (None is 100),
        max_channels: and at so many in any case.
        seed: Of all that is random.
        output: A folder for sweep.csv and the journals, from which the same call resumes.
            Another sweep's table there is kept, and this one's gets a number.
        workers: The number of processes. None is all cores, and 1 is this process.
        scheduler: The address of a Dask cluster to run on.
        settings: For all curves: the flags of `otfs-cs sweep`, with _ for -. `profile` also
            takes a `Profile`, `pilots` a `PilotPattern` and `modulation` a `Constellation`. These
            take your own, as docs/own-algorithm.md describes:

            waveform = (modulate(cells) -> samples, demodulate(samples) -> cells)
            estimator(received, pilot, grid) -> Paths
            detector(received, paths, grid, noise_var) -> symbols
            channel(rng, grid) -> Paths
            code.encode(bits) -> bits, and code.decode(llrs) -> bits

    Your own parts get these arguments, the optional ones only if they have such a parameter:
        waveform: `grid` is that of the data alone, so `(dsp.idzt, dsp.dzt)` is OTFS. A packet's
            last block may be shorter.
        estimator: `pilot` has zeros where there is none. `pattern` is its `PilotPattern`, or None
            with pilot blocks, for which you must return paths and not a matrix.
        detector: `paths` is what the estimator returned, or the truth for "otfs-ideal". The pilot's
            echo is already taken out, and the data has unit power. `known` is NaN for each data
            cell and 0 for the others, or None with pilot blocks. Return unbiased symbols. Without
            their variance, one or L of them, soft bits take their scatter about the constellation.
        channel: Draw from `rng` alone, with a mean power of 1. `grid.samp_rate` is set, and `Paths`
            may have `angle_deg`. Receivers are told the limits of 200 other draws.
        code: It is an object, or a class that needs no arguments. It gets 8·`packet_bytes` bits at
            a time, and the sweep interleaves. LLRs are ln P(1)/P(0).
        With `antennas`, `received` has a row for each, and `array` is their `LinearArray`. A part
        that cannot be pickled never resumes, and needs `workers=1`.

    >>> table = sweep(["ofdm"], snr=[0, 30], max_channels=2, workers=1)
    >>> [row["per"] for row in table]
    [1.0, 0.0]
    """
    stop = {"errors": errors, "min_channels": min_channels, "max_channels": max_channels}
    plan = SweepJob(curves, settings, snr, speed, stop, seed, str)
    folder = None if output is None else Path(output)
    table, _ = plan.run(folder, workers, scheduler)
    if folder:
        table.save(*names_in(folder, table))
    return table


class SweepJob:
    """Checks a sweep's settings, and runs it. Errors name the settings as `spell` does."""

    def __init__(
        self,
        curves: Any,
        settings: Mapping[str, Any],
        snr: Any,
        speed: Any,
        stop: Mapping[str, int | None],
        seed: int,
        spell: Spelling,
    ) -> None:
        self._spell, self._rule = spell, _rule(stop, spell)
        seed, snrs = _checks.integer(spell("seed"), seed), _values("snr", snr, spell)
        speeds = _values("speed", _SPEED_KMH if speed is None else speed, spell)
        found = curves_of(curves, settings, spell, seed, speed is not None)
        self._points = [
            (curve, Point(curve.receiver, kmh if curve.has_speed else None, snr_db))
            for kmh in speeds
            for curve in found
            for snr_db in (snrs if curve.has_speed or kmh == speeds[0] else ())
        ]

    def run(
        self,
        folder: Path | None,
        workers: int | None,
        scheduler: str | None,
        picture: tuple[Sequence[str] | None, str | None] | None = None,
    ) -> tuple[SweepTable, list[Path]]:
        """Return the table, and the journals in `folder`. Bad settings are refused before any work.

        So is a `picture`, of these panels against that axis, which the table could not give.
        """
        if scheduler is not None and workers is not None:
            raise ValueError(
                f"{self._spell('workers')} counts local processes; leave it out with"
                f" {self._spell('scheduler')}"
            )
        count = usable_cores() if workers is None else _checks.integer("workers", workers, 1)
        if folder:
            files.check_folder(folder, self._spell("output"))
        samples = self._dry_run(remote=scheduler is not None or count > 1)
        if picture:
            from .results import figure

            figure.check(samples, *picture)
        if scheduler is None:
            team = runner.local_workers(count)
        else:
            team = cluster.cluster_workers(scheduler)
        with contextlib.ExitStack() as stack:
            place = folder or stack.enter_context(files.scratch_folder())
            place.mkdir(parents=True, exist_ok=True)
            tasks = self._tasks(place, stack)
            paths = list(dict.fromkeys(task.journal.path for task in tasks))
            source = paths[0] if len(paths) == 1 else place
            if known := sum(len(task.journal.outcomes[task.point]) for task in tasks):
                print(f"Resuming with {known} frames from {source}", file=sys.stderr, flush=True)
            try:
                results = runner.run(tasks, self._rule, team)
            except KeyboardInterrupt:
                if folder:
                    print(f"The same command resumes from {source}", file=sys.stderr, flush=True)
                raise
        table = SweepTable(
            rows.results(task.scenario, task.point, outcomes)
            | vars(self._rule)
            | {"curve": task.name}
            for task, outcomes in zip(tasks, results, strict=True)
        )
        return table, paths

    def _dry_run(self, remote: bool) -> list[rows.Row]:
        """Meet a bad setting, and compile, here and once, rather than in every worker.

        Returns a row for each curve, which shows only which of its cells will be empty.
        """
        samples = []
        last = {curve.name: (curve, point) for curve, point in self._points}
        for text in dict.fromkeys(it for each in last.values() for it in self._warnings(*each)):
            warnings.warn(text, stacklevel=4)
        for curve, point in last.values():
            with runner.naming_curve(curve.name):
                if remote:
                    pickle.dumps(curve.scenario)  # A user's part says why it cannot go.
                outcome = runner.run_trial(curve.scenario, point, 0)
            errors = dict(zip(rows.ERRORS, outcome[2:], strict=True))
            samples.append(dict.fromkeys(rows.COLUMNS, 0) | point._asdict() | errors)
        return samples

    def _warnings(self, curve: Curve, point: Point) -> Iterable[str]:
        scenario, speed = curve.scenario, point.speed_kmh
        with runner.naming_curve(curve.name):
            cycles = scenario.motion(speed).max_doppler
        names = self._spell("speed"), self._spell("common_doppler_hz")
        orbital = orbital_speed_warning(speed or 0, scenario.carrier_hz, *names)
        if orbital and scenario.profile:
            yield orbital
        if scenario.is_link and cycles * scenario.grid.delay_bins > 0.5:
            yield (
                f"these pilots cannot follow a Doppler of {cycles * scenario.samp_rate:.0f} Hz;"
                f" that needs fewer {self._spell('delay_bins')} than {0.5 / cycles:.0f}"
            )

    def _tasks(self, place: Path, stack: contextlib.ExitStack) -> list[runner.Task]:
        """Curves of the same settings share a journal."""
        journals: dict[str, Journal] = {}
        tasks = []
        for curve, point in self._points:
            if (key := repr(curve.scenario.settings())) not in journals:
                journals[key] = stack.enter_context(open_journal(place, curve.scenario))
            tasks.append(runner.Task(curve.scenario, point, journals[key], curve.name))
        return tasks


def _rule(given: Mapping[str, int | None], spell: Spelling) -> runner.StopRule:
    fields = {
        name: _checks.integer(spell(name), value, *STOPS[name])
        for name, value in given.items()
        if value is not None
    }
    rule = runner.StopRule(**fields)
    if fields.get("min_channels", 0) > rule.max_channels:
        raise ValueError(
            f"{spell('min_channels')} is past {spell('max_channels')} {rule.max_channels};"
            " raise that"
        )
    return rule


def _values(setting: str, given: Any, spell: Spelling) -> list[float]:
    name = spell(setting)
    listed = list(given) if isinstance(given, Iterator | Set) else given
    values = _checks.vector(name, listed, np.float64).tolist()
    if not values:
        raise ValueError(f"{name} needs at least one value")
    return sorted({_checks.real(name, value, *POINTS[setting]) for value in values})
