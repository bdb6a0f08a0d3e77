"""These two stages follow a detector. `pyproject.toml` tells beamdsp of them."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from amaranth.hdl import Module, Shape
from amaranth.lib import wiring
from pydantic import Field

from beamdsp.extend import ComponentStage, ExpressionStage, Fixed, Proof, WordInfo


class Linearise(ExpressionStage):
    """This undoes a detector's compression: y = x + compression * x^3."""

    compression: Annotated[float, Field(ge=0, le=1)]

    def ideal(self, x: np.ndarray) -> np.ndarray:
        return x + self.compression * x**3

    def expression(self, x: Fixed) -> Fixed:
        square = (x * x).rounded(x.fraction_bits)
        excess = (self.compression * square).rounded(x.fraction_bits)
        return x + excess * x

    def proof(self, x: WordInfo) -> Proof:
        peak, k = max(-x.low, x.high), self.compression
        k_error = k * 2.0 ** (1 - self.coefficient_bits)
        excess_error = k_error * peak**2 + (k + k_error) * x.lsb / 2 + x.lsb / 2
        return Proof(
            low=x.low + k * x.low**3,
            high=x.high + k * x.high**3,
            slope=1 + 3 * k * peak**2,
            error=excess_error * peak,
        )


class PeakHold(ComponentStage):
    """This holds the largest value, which loses one part in 2^decay_bits with each sample."""

    decay_bits: Annotated[int, Field(ge=1, le=24)] = 8

    c_state = 1

    def ideal(self, x: np.ndarray) -> np.ndarray:
        y, held = np.empty(len(x)), 0.0
        for n, value in enumerate(x):
            y[n] = held = max(value, held * (1 - 2.0**-self.decay_bits))
        return y

    def result_format(self, x: WordInfo) -> str:
        return x.format

    def loop(self, samples: Iterator[int], x: WordInfo) -> Iterator[int]:
        held = 0
        for code in samples:
            held = max(code, held - (held >> self.decay_bits))
            yield held

    def component(self, x: WordInfo) -> wiring.Component:
        return PeakHolder(x.shape, self.decay_bits)

    def c(self, x: WordInfo) -> str:
        return f"""
            const int64_t decayed = state[0] - (state[0] >> {self.decay_bits});
            out_data = state[0] = in_data > decayed ? in_data : decayed;
        """

    def proof(self, x: WordInfo) -> Proof:
        # Each sample decays by less than one LSB too little, and that error decays in turn.
        return Proof(low=0, high=max(x.high, 0), slope=1, error=x.lsb * 2**self.decay_bits)


class PeakHolder(wiring.Component):
    def __init__(self, shape: Shape, decay_bits: int) -> None:
        self.decay_bits = decay_bits
        super().__init__(
            {
                "in_valid": wiring.In(1),
                "in_data": wiring.In(shape),
                "out_valid": wiring.Out(1),
                "out_data": wiring.Out(shape),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        decayed = self.out_data - (self.out_data >> self.decay_bits)
        m.d.sync += self.out_valid.eq(self.in_valid)
        with m.If(self.in_valid):
            with m.If(self.in_data > decayed):
                m.d.sync += self.out_data.eq(self.in_data)
            with m.Else():
                m.d.sync += self.out_data.eq(decayed)
        return m
