"""Finds the places where Yosys would move logic into a DSP block and change its value.

Yosys matches such logic by its shape, and does not check all that the match relies on. The printer
writes a fence at each of these places: `+(*keep*) x`, a unary plus that Yosys keeps until it has
packed the DSP blocks, and that then becomes a plain wire. Everything else is still packed.
"""

from beamdsp.gateware.datapath.device import Device
from beamdsp.gateware.netlist.values import Const, Operation, Value, parts_of
from beamdsp.gateware.verilog.dataflow import Dataflow, Source

FENCE = "+(*keep*)"
# A block has one register on each side of its adder, and so two behind a product that needs none.
_RESULT_REGISTERS = 2
_MOST_PRODUCTS_FOR_ICE40 = 24
_WIDEST_SUM_OF_ICE40 = 33


class Fences:
    """The fences of a whole design. Flattening lets Yosys pack across modules, so they see all."""

    def __init__(self, flow: Dataflow, device: Device) -> None:
        self._flow = flow
        self._results: set[Value] = set()
        self._operands: set[tuple[Value, int]] = set()
        products = [operation for operation in flow.operations if operation.operator == "*"]
        if not products:
            return
        # The fences for iCE40 keep other families' blocks from being chained, so a core that is
        # meant for those, or is far too large for an iCE40, goes without them.
        for_ice40 = not device.has_adders and len(products) <= _MOST_PRODUCTS_FOR_ICE40
        # These come first, because a fenced sum is no longer the result of a block.
        for product in products:
            self._guard_pre_adder(product)
        for value in flow.delayed if for_ice40 else ():
            self._guard_second_register(value)
        for operation in flow.operations:
            adds_a_product = operation.operator == "+" and self._adds_a_product(operation)
            if adds_a_product and self._is_safe_accumulator(operation):
                continue
            if adds_a_product:
                self._guard_post_adder(operation)
            if for_ice40 and (adds_a_product or operation.operator == "*"):
                self._guard_input_registers(operation)
            if operation.operator == ">=":
                self._guard_pattern_detector(operation)

    def after(self, value: Value) -> bool:
        return value in self._results

    def is_pre_adder(self, value: Value) -> bool:
        return value in self._flow.pre_adders

    def before(self, operation: Operation, index: int) -> bool:
        """Whether that operand of `operation` is fenced."""
        return (operation, index) in self._operands

    def _guard_pre_adder(self, product: Operation) -> None:
        """A sum may become a pre-adder only if it was made for that. The core's input may be one.

        Yosys computes it in 25 bits, so a sum that wraps or has its sign written out changes. With
        a register between, it also removes the adder from under the register's other readers.
        """
        for factor in product.operands:
            sums = {s.value for s in self._flow.sources(factor) if s.operator != "*"}
            self._results |= sums - self._flow.pre_adders

    def _is_safe_accumulator(self, total: Operation) -> bool:
        """Tell whether a sum is `product + (fresh ? 0 : sum)`, which Yosys packs rightly.

        `fresh` must come straight from a register, and the sum be too wide for an iCE40's block.
        """
        register = self._flow.restarted_sum(total)
        is_whole = all(source.intact for source in self._results_of_blocks(total.operands[0]))
        return is_whole and register is not None and register.width > _WIDEST_SUM_OF_ICE40

    def _guard_post_adder(self, total: Operation) -> None:
        """A post-adder gets all 48 bits of its own product, or of the block before it.

        Yosys looks only at where an addend starts, so it must not have been cut or joined. It also
        turns a choice before an accumulator into a mode of the block, whatever its polarity.
        """
        for index, addend in enumerate(total.operands):
            is_changed = any(not source.intact for source in self._results_of_blocks(addend))
            accumulates = any(source.value is total for source in self._flow.sources(addend))
            if is_changed or (accumulates and self._flow.is_choice(addend)):
                self._operands.add((total, index))

    def _guard_pattern_detector(self, comparison: Operation) -> None:
        """Yosys takes `>=` a power of two for the overflow flag, which marks only the crossing."""
        value, limit = comparison.operands
        is_power = isinstance(limit, Const) and limit.value.bit_count() == 1
        if is_power and self._results_of_blocks(value):
            self._operands.add((comparison, 0))

    def _guard_input_registers(self, operation: Operation) -> None:
        """For iCE40, Yosys may give one register to the block before it and to the one after."""
        for index, other in ((1, 0), (0, 1)):
            enters_a_block = operation.operator == "*" or (
                self._is_product(operation.operands[other]) and not self.before(operation, other)
            )
            sources = self._results_of_blocks(operation.operands[index])
            if enters_a_block and any(source.delayed for source in sources):
                self._operands.add((operation, index))

    def _guard_second_register(self, value: Value) -> None:
        """For iCE40, Yosys packs a product's second register, and also leaves it where it was."""
        for source in self._flow.sources(value):
            if source.operator == "*" and source.delayed and source.intact:
                self._results.add(value)

    def _results_of_blocks(self, value: Value) -> list[Source]:
        """The sources of `value` that may come out of a DSP block, with the registers between."""
        return [
            source
            for source in self._flow.sources(value, _RESULT_REGISTERS)
            if source.operator == "*" or self._is_post_adder(source)
        ]

    def _is_post_adder(self, source: Source) -> bool:
        is_free_sum = source.operator == "+" and not self.after(source.value)
        return is_free_sum and self._adds_a_product(source.value)

    def _adds_a_product(self, total: Value) -> bool:
        return any(map(self._is_product, parts_of(total)))

    def _is_product(self, value: Value) -> bool:
        return any(source.operator == "*" for source in self._flow.sources(value))
