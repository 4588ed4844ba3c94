"""Lets kernels call any code of the registry. One that is not compiled is called back."""

from __future__ import annotations

import contextlib
import functools
from typing import NamedTuple

import numpy as np

from ..._kernels.callback import Callback, call_back
from ..._kernels.jit import ONE, ZERO, inlined, kernel
from ..._types import Bits, Floats
from . import _ldpc_decoder, _ldpc_encoder
from ._ldpc_decoder import Beliefs
from ._ldpc_layout import LdpcLayout, layout
from .code import Code
from .convolutional import Convolutional, convolve, extrinsic_llrs, likeliest_bits
from .ldpc import TURBO_ITERATIONS, Ldpc
from .registry import code_named
from .uncoded import Uncoded, decide

# A family is one of these, or else the address of a `Callback`.
UNCODED, CONVOLUTIONAL, LDPC = ZERO, ONE, ONE + ONE
_FAMILIES = {Uncoded: int(UNCODED), Convolutional: int(CONVOLUTIONAL), Ldpc: int(LDPC)}
_ENCODE, _DECODE, _EXTRINSIC = 0, 1, 2  # What a callback is asked for.


class Plan(NamedTuple):
    """Describes frames of so many `bits`, which make `length` coded ones."""

    bits: int
    length: int
    layout: LdpcLayout  # Empty unless the code is LDPC.


def plan_of(name: str, count: int) -> Plan:
    code = code_named(name)
    frame = layout(code.rate, count) if isinstance(code, Ldpc) else layout("1/2", 0)
    return Plan(count, code.coded_length(count), frame)


def family_of(name: str) -> contextlib.AbstractContextManager[int]:
    """Gives the number by which kernels know that code, until the `with` block ends."""
    code = code_named(name)
    if (family := _FAMILIES.get(type(code))) is not None:
        return contextlib.nullcontext(family)
    return Callback(functools.partial(_serve, code), np.float32)


def _serve(code: Code, job: int, given: Floats, out: Floats) -> None:
    if job == _ENCODE:
        out[:] = code.encode(given.astype(np.uint8))
    elif job == _DECODE:
        out[:] = code.decode(given.copy(), out.size).bits
    else:  # The first number is the count.
        out[:] = code.decode(given[1:].copy(), int(given[0]), True).extrinsic


@kernel
def encode(family: int, plan: Plan, bits: Bits) -> Bits:
    """Encodes shape (k,) to (n,)."""
    if family == UNCODED:
        return bits
    if family == LDPC:
        return _ldpc_encoder.encode(bits, plan.layout)
    coded = np.empty(plan.length, np.uint8)
    if family == CONVOLUTIONAL:
        convolve(bits, coded)
    else:
        values = np.empty(plan.length, np.float32)
        call_back(family, _ENCODE, bits.astype(np.float32), values)
        decide(values, coded)
    return coded


@kernel
def decode(family: int, plan: Plan, llrs: Floats, beliefs: Beliefs, extrinsic: Floats) -> Bits:
    """Decodes shape (n,) to (k,). In an iterative receiver, LDPC goes on from its `beliefs`."""
    if family == LDPC:
        return _ldpc_decoder.decode(llrs, plan.layout, beliefs, TURBO_ITERATIONS, extrinsic)[0]
    if family == CONVOLUTIONAL:
        return likeliest_bits(llrs)
    bits, values = np.empty(plan.bits, np.uint8), llrs
    if family != UNCODED:
        values = np.empty(plan.bits, np.float32)
        call_back(family, _DECODE, llrs, values)
    decide(values, bits)
    return bits


@inlined
def extrinsic_of(family: int, plan: Plan, llrs: Floats, extrinsic: Floats) -> Floats:
    """Returns extrinsic LLRs. `decode` has written LDPC's, and the others take a slow pass."""
    if family == CONVOLUTIONAL:
        return extrinsic_llrs(llrs)
    if family == UNCODED:
        extrinsic[:] = 0
    elif family != LDPC:
        given = np.full(llrs.size + 1, plan.bits, np.float32)
        for i in range(llrs.size):
            given[i + 1] = llrs[i]
        call_back(family, _EXTRINSIC, given, extrinsic)
    return extrinsic
