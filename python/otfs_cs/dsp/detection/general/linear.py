"""LMMSE that assumes no constellation, and expectation propagation that takes its time."""

from __future__ import annotations

import numpy as np

from ...._types import Cells, Reals
from ..decisions import MOST_UNSURE, Decisions, extrinsic, posterior
from ._solvers import solver_for
from .base import GeneralDetector, Problem, evened

_ROUNDS = 10
_STEP = 0.7  # Towards each new prior. Whole steps made twice the errors on four paths at 20 dB.
_SURE = 1e-4  # Posterior over noise variance, at which no decision will change.
_SETTLED = 1e-3  # The change of the prior's mean in a round, over the symbols' noise.


def unbiased_lmmse(problem: Problem) -> tuple[Cells, float]:
    """The data cells, and their noise."""
    solver = solver_for(problem, 4096)
    estimate, errors = solver.step(problem.samples, np.full(solver.groups, problem.noise_var), 1e-6)
    error = errors[solver.group]
    return evened(estimate / (1 - error), error / (1 - error))


class GeneralLmmse(GeneralDetector):
    """`unbiased_lmmse` as a detector."""

    def equalize(self, problem: Problem) -> tuple[Cells, float]:
        return unbiased_lmmse(problem)


class DampedPropagation(GeneralDetector):
    """Expectation propagation, damped, and in no haste to stop.

    Its decisions and their `extrinsic` part are those of `lmmse.ExpectationPropagation`. That one
    guesses each round's error and gives up when progress is slow, as a live link must.
    """

    def equalize(self, problem: Problem) -> tuple[Cells, float]:
        solver, innovation = solver_for(problem, 1024), problem.samples
        groups = [np.flatnonzero(solver.group == index) for index in range(solver.groups)]
        mean: Cells = np.zeros(solver.size, np.complex64)
        var: Reals = np.ones(len(groups))
        for _ in range(_ROUNDS):
            tolerance = self._tolerance * float(np.mean(var))
            estimate, error = solver.step(innovation, problem.noise_var / var, tolerance)
            symbols = (mean + estimate / (1 - error[solver.group])).astype(np.complex64)
            noise_var = var * error / (1 - error)
            found = self._decide([symbols[cells] for cells in groups], noise_var)
            next_mean, next_var = np.empty_like(mean), np.empty_like(var)
            for index, (cells, each) in enumerate(zip(groups, found, strict=True)):
                part = np.empty_like(each.symbols)
                next_var[index], next_mean[cells] = extrinsic(*each, MOST_UNSURE, part), part
            change = _STEP * (next_mean - mean)
            sure = all(each.posterior_var < _SURE * each.noise_var for each in found)
            if sure and np.max(var) < problem.noise_var:
                break
            if np.mean(abs(change) ** 2 / noise_var[solver.group]) < _SETTLED:
                break
            mean, var = mean + change, var + _STEP * (next_var - var)
            innovation = problem.samples - solver.forward(mean)
        return evened(symbols, noise_var[solver.group])

    def _decide(self, groups: list[Cells], noise_vars: Reals) -> list[Decisions]:
        """The noise is raised if the symbols show more, as when the channel is only an estimate."""
        pairs = list(zip(groups, noise_vars.tolist(), strict=True))
        shown = sum(posterior(it, self._points, var)[2] / var * it.size for it, var in pairs)
        excess = max(shown / sum(map(len, groups)), 1.0)
        return [
            Decisions(it, excess * var, *posterior(it, self._points, excess * var)[:2])
            for it, var in pairs
        ]
