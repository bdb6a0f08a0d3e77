"""The author of a stage writes against these classes. Every later release must keep them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from amaranth.hdl import Shape
from pydantic import BaseModel, ConfigDict

from beamdsp.models.keys import Width


@dataclass(frozen=True, kw_only=True)
class WordInfo:
    """A word's description tells a hook what one of the stage's arguments is.

    Attributes:
        format: Its format, such as `"Q1.15"`.
        width: The bits of that format.
        fraction_bits: Those after its binary point.
        shape: Its shape in Amaranth.
        low: Its lowest real value. Outside `proof`, this is that of the format.
        high: Its highest real value.
    """

    format: str
    width: int
    fraction_bits: int
    shape: Shape
    low: float
    high: float

    @property
    def lsb(self) -> float:
        """One code is worth this much."""
        return 2.0**-self.fraction_bits


@dataclass(frozen=True, kw_only=True)
class Proof:
    """A proof is what the author vouches for, about one result, for all arguments in their ranges.

    Attributes:
        low: The ideal result is never below this.
        high: It is never above this.
        slope: If no argument moves by more than d at any sample, it moves by `slope * d` at most.
        error: For the same arguments, the fixed-point result is at most this far from it.
    """

    low: float
    high: float
    slope: float
    error: float


class StageDefinition(BaseModel):
    """A definition has a stage's keys as its annotated attributes, and its hooks as methods."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    reads: ClassVar[tuple[str, ...]] = ()
    gives: ClassVar[tuple[str, ...]] = ()
    inputs: ClassVar[tuple[str, ...]] = ()
    group: ClassVar[int] = 1

    ideal: ClassVar[Callable[..., Any]]
    proof: ClassVar[Callable[..., Any]]


class ExpressionStage(StageDefinition):
    """An expression stage has no memory. Its model, Verilog, C and OpenCL come from one method.

    Its annotated attributes are its keys. A subclass defines `ideal(self, x)` on NumPy arrays,
    `expression(self, x)` on `Fixed` values, and optionally `proof(self, x)` on `WordInfo`s.

    Attributes:
        reads: The fields that are its arguments. By default it takes each field by itself.
        gives: The fields of its results.
        inputs: The names of its inputs, if it has several.
        group: So many neighbouring channels give one channel of results.
        coefficient_bits: Each real constant is rounded to this width, its sign included.
    """

    coefficient_bits: Width = 24

    expression: ClassVar[Callable[..., Any]]


class ComponentStage(StageDefinition):
    """A component stage brings its own Amaranth, and a plain loop that defines its bits.

    It has keys, `reads`, `gives`, `inputs`, `group`, `ideal` and `proof` as an `ExpressionStage`
    does. A subclass also defines `result_format(self, x)`, `loop(self, samples, x)`,
    `component(self, x)` and optionally `c(self, x)`, where `x` is a `WordInfo`.

    Attributes:
        latency: `out_valid` follows `in_valid` after this many clocks.
        has_memory: A result may depend on earlier samples.
        c_state: Its C keeps this many `int64_t` from one sample to the next, in `state`.
    """

    latency: ClassVar[int] = 1
    has_memory: ClassVar[bool] = True
    c_state: ClassVar[int] = 0

    result_format: ClassVar[Callable[..., Any]]
    loop: ClassVar[Callable[..., Any]]
    component: ClassVar[Callable[..., Any]]
    c: ClassVar[Callable[..., Any]]
