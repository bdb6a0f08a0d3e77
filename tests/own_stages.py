"""These stages use each part of `beamdsp.extend`. The fixture `registered` adds them for a test."""

import runpy

import numpy as np
import pytest
from amaranth.hdl import Module, signed
from amaranth.lib import wiring
from helpers import ROOT

from beamdsp.extend import ComponentStage, ExpressionStage, Proof, register, where
from beamdsp.models.plugins.registry import REGISTERED

EXAMPLE = ROOT / "examples" / "own_stage"
_example = runpy.run_path(str(EXAMPLE / "detector_stages.py"), run_name="detector_stages")
Linearise, PeakHold = _example["Linearise"], _example["PeakHold"]


class Scale(ExpressionStage):
    gain: float = 1.0

    def ideal(self, x):
        return self.gain * x

    def expression(self, x):
        return np.float64(self.gain) * x


class Power(ExpressionStage):
    """This has every operation, and text */ that ends a comment: <script> `define \\"""

    reads = ("i", "q")
    gives = ("length", "share", "bent", "loud")
    limits: list[float] = [0.25, 0.75]  # noqa: RUF012

    def ideal(self, i, q):
        power = i * i + q * q
        share = np.divide(i * i, power, out=np.zeros(len(i)), where=power > 0)
        bent = np.where(i < q, np.tanh(i), 0.5 - np.clip(abs(q), *self.limits))
        return np.sqrt(power), share, bent, (power >= 0.5) & ~(i == 0) | (q <= -0.875)

    def expression(self, i, q):
        power = i * i + q * q
        bent = where(i < q, i.table(np.tanh, 12), 0.5 - abs(-q).clip(*self.limits))
        loud = (power >= 0.5) & (i != 0) | (q <= -0.875)
        return power.sqrt(12), (i * i).divided_by(power, "UQ1.12"), bent, loud


class Balance:
    inputs = ("signal", "reference")
    group = 2

    def ideal(self, a, b, c, d):
        return a - b + 2 * c - 4 * d

    def proof(self, a, b, c, d):
        peak = 8 * max(-a.low, a.high)
        return Proof(low=-peak, high=peak, slope=8, error=0)


class BalanceExpression(Balance, ExpressionStage):
    expression = Balance.ideal


class BalanceComponent(Balance, ComponentStage):
    has_memory = False
    latency = 0

    def result_format(self, a, *others):
        return f"Q5.{a.fraction_bits}"

    def loop(self, samples, *words):
        for a, b, c, d in samples:
            yield a - b + 2 * c - 4 * d

    def component(self, a, *others):
        class Adder(wiring.Component):
            in_valid: wiring.In(1)
            in_signal_0: wiring.In(a.shape)
            in_signal_1: wiring.In(a.shape)
            in_reference_0: wiring.In(a.shape)
            in_reference_1: wiring.In(a.shape)
            out_valid: wiring.Out(1)
            out_data: wiring.Out(signed(5 + a.fraction_bits))

            def elaborate(self, platform):
                m, signal = Module(), self.in_signal_0 - self.in_signal_1
                total = signal + 2 * self.in_reference_0 - 4 * self.in_reference_1
                m.d.comb += [self.out_valid.eq(self.in_valid), self.out_data.eq(total)]
                return m

        return Adder()

    def c(self, *words):
        return "out_data = in_signal_0 - in_signal_1 + 2 * in_reference_0 - 4 * in_reference_1; // "


class Gate(ComponentStage):
    """This passes the samples from one above 1/2 until one below 0. It has no proof, and no C."""

    latency = 2

    def ideal(self, x):
        y, is_open = np.zeros(len(x)), False
        for n, value in enumerate(x):
            is_open = value >= 0 if is_open else value > 0.5
            y[n] = value * is_open
        return y

    def result_format(self, x):
        return x.format

    def loop(self, samples, x):
        is_open = False
        for code in samples:
            is_open = code >= 0 if is_open else code > 1 << x.fraction_bits - 1
            yield code * is_open

    def component(self, x):
        class Machine(wiring.Component):
            in_valid: wiring.In(1)
            in_data: wiring.In(x.shape)
            out_valid: wiring.Out(1)
            out_data: wiring.Out(x.shape)

            def elaborate(self, platform):
                m = Module()
                valid, data = self.in_valid.like(self.in_valid), self.in_data.like(self.in_data)
                with m.FSM() as fsm:
                    opens = self.in_valid & (self.in_data > 1 << x.fraction_bits - 1)
                    with m.State("shut"), m.If(opens):
                        m.next = "open"
                    with m.State("open"), m.If(self.in_valid & (self.in_data < 0)):
                        m.next = "shut"
                m.d.sync += [valid.eq(self.in_valid), data.eq(self.in_data)]
                m.d.sync += [self.out_valid.eq(valid), self.out_data.eq(data * fsm.ongoing("open"))]
                return m

        return Machine()


@pytest.fixture(autouse=True)
def registered():
    for kind, definition in {
        "linearise": Linearise,
        "peak_hold": PeakHold,
        "scale": Scale,
        "power": Power,
        "balance": BalanceExpression,
        "balance_component": BalanceComponent,
        "gate": Gate,
    }.items():
        register(kind)(definition)
    yield
    REGISTERED.clear()
