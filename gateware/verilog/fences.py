"""Finds the places where Yosys would move logic into a DSP block and change its value.

Yosys matches such logic by its shape, and does not check all that the match relies on. The printer
writes a fence at each of these places: `+(*keep*) x`, a unary plus that Yosys keeps until it has
packed the DSP blocks, and that then becomes a plain wire. Everything else is still packed.
"""

from typing import Any

from amaranth.hdl import _ast as ast

from beamdsp.gateware.verilog.dataflow import Dataflow, Source

FENCE = "+(*keep*)"
# A block has one register on each side of its adder, and so two behind a product that needs none.
_RESULT_REGISTERS = 2


class Fences:
    """The fences of a whole design. Flattening lets Yosys pack across modules, so they see all."""

    def __init__(self, flow: Dataflow) -> None:
        self._flow = flow
        self._results: set[int] = set()
        self._operands: set[tuple[int, int]] = set()
        products = [operation for operation in flow.operations if operation.operator == "*"]
        if not products:
            return
        # These come first, because a fenced sum is no longer the result of a block.
        for product in products:
            self._guard_pre_adder(product)
        for value in flow.delayed:
            self._guard_second_register(value)
        for operation in flow.operations:
            if operation.operator == "*":
                self._guard_input_registers(operation)
            elif operation.operator == "+" and self._adds_a_product(operation):
                self._guard_post_adder(operation)
                self._guard_input_registers(operation)
            elif operation.operator == ">=":
                self._guard_pattern_detector(operation)

    def after(self, value: Any) -> bool:
        return id(value) in self._results

    def before(self, operation: Any, index: int) -> bool:
        """Whether that operand of `operation` is fenced."""
        return (id(operation), index) in self._operands

    def _guard_pre_adder(self, product: Any) -> None:
        """No sum may become a pre-adder, and the core's input may come from one.

        Yosys computes it in 25 bits, so a sum that wraps or has its sign written out changes. With
        a register between, it also removes the adder from under the register's other readers.
        """
        for factor in product.operands:
            sources = self._flow.sources(factor)
            self._results |= {id(source.value) for source in sources if source.operator != "*"}

    def _guard_post_adder(self, total: Any) -> None:
        """A post-adder gets all 48 bits of its own product, or of the block before it.

        Yosys looks only at where an addend starts, so it must not have been cut or joined. It also
        turns a choice before an accumulator into a mode of the block, whatever its polarity.
        """
        for index, addend in enumerate(total.operands):
            is_changed = any(not source.intact for source in self._results_of_blocks(addend))
            accumulates = any(source.value is total for source in self._flow.sources(addend))
            if is_changed or (accumulates and self._flow.is_choice(addend)):
                self._operands.add((id(total), index))

    def _guard_pattern_detector(self, comparison: Any) -> None:
        """Yosys takes `>=` a power of two for the overflow flag, which marks only the crossing."""
        value, limit = comparison.operands
        is_power = isinstance(limit, ast.Const) and limit.value.bit_count() == 1
        if is_power and self._results_of_blocks(value):
            self._operands.add((id(comparison), 0))

    def _guard_input_registers(self, operation: Any) -> None:
        """For iCE40, Yosys may give one register to the block before it and to the one after."""
        for index, other in ((1, 0), (0, 1)):
            enters_a_block = operation.operator == "*" or (
                self._is_product(operation.operands[other]) and not self.before(operation, other)
            )
            sources = self._results_of_blocks(operation.operands[index])
            if enters_a_block and any(source.delayed for source in sources):
                self._operands.add((id(operation), index))

    def _guard_second_register(self, value: Any) -> None:
        """For iCE40, Yosys packs a product's second register, and also leaves it where it was."""
        for source in self._flow.sources(value):
            if source.operator == "*" and source.delayed and source.intact:
                self._results.add(id(value))

    def _results_of_blocks(self, value: Any) -> list[Source]:
        """The sources of `value` that may come out of a DSP block, with the registers between."""
        return [
            source
            for source in self._flow.sources(value, _RESULT_REGISTERS)
            if source.operator == "*" or self._is_post_adder(source)
        ]

    def _is_post_adder(self, source: Source) -> bool:
        is_free_sum = source.operator == "+" and not self.after(source.value)
        return is_free_sum and self._adds_a_product(source.value)

    def _adds_a_product(self, total: Any) -> bool:
        return any(map(self._is_product, total.operands))

    def _is_product(self, value: Any) -> bool:
        return any(source.operator == "*" for source in self._flow.sources(value))
