"""Amaranth values that have no logic, bit by bit."""

from typing import Any

from amaranth.hdl import _ast as ast

Bit = tuple[Any, int] | int
"""A bit of a signal, or a constant 0 or 1."""

RESET = ast.Signal(name="rst")
"""This signal stands for the reset of the domain `sync`, where logic reads it."""


def wiring_of(value: Any) -> list[Bit] | None:
    """The bits of `value`, the lowest first, if it has no logic."""
    if isinstance(value, ast.Const):
        return [value.value >> index & 1 for index in range(len(value))]
    if isinstance(value, ast.Signal):
        return [(value, index) for index in range(len(value))]
    if isinstance(value, ast.ResetSignal) and value.domain == "sync":
        return [(RESET, 0)]
    if isinstance(value, ast.Operator) and value.operator in ("u", "s"):
        return wiring_of(value.operands[0])
    if isinstance(value, ast.Slice) and isinstance(value.value, ast.Signal):
        return [(value.value, index) for index in range(value.start, value.stop)]
    if isinstance(value, ast.Slice):
        bits = wiring_of(value.value)
        return None if bits is None else bits[value.start : value.stop]
    if isinstance(value, ast.Concat):
        parts = [wiring_of(part) for part in value.parts]
        return None if None in parts else [bit for part in parts for bit in part or ()]
    return None


def extended(value: Any, width: int) -> list[Bit]:
    """The lowest `width` bits of such a value, with its sign or zeros above its own."""
    bits = wiring_of(value)
    assert bits is not None
    fill = bits[-1] if bits and value.shape().signed else 0
    return (bits + [fill] * width)[:width]


def signals_of(value: Any) -> list[Any]:
    """The signals that such a value reads."""
    bits = extended(value, len(value))
    return list({id(bit[0]): bit[0] for bit in bits if not isinstance(bit, int)}.values())


def is_shifted_signal(value: Any) -> bool:
    """Whether such a value is one signal, times or over a power of two."""
    bits = extended(value, len(value) + 1)
    while bits and bits[0] == 0:
        bits.pop(0)
    if not bits or isinstance(bits[0], int):
        return False
    signal, lowest = bits[0]
    length = max(len(bits), len(signal) + 1)
    actual = bits + bits[-1:] * (length - len(bits))
    wanted = extended(signal, lowest + length)[lowest:]
    return list(map(_identity, actual)) == list(map(_identity, wanted))


def _identity(bit: Bit) -> object:
    """Signals compare into logic, and not into True or False."""
    return bit if isinstance(bit, int) else (id(bit[0]), bit[1])
