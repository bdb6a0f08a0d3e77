"""Writes a RAM as an array, and a ROM as a `case`: some tools ignore a table in `initial`."""

from collections.abc import Callable, Iterator

from beamdsp.gateware.netlist.bits import is_wiring, nets_of
from beamdsp.gateware.netlist.modules import Domain, Memory, ReadPort, WritePort
from beamdsp.gateware.netlist.values import Choice, Const, Value, operation, sliced
from beamdsp.gateware.verilog.expressions import Expressions
from beamdsp.gateware.verilog.names import attributes
from beamdsp.gateware.verilog.processes import clock_edge
from beamdsp.gateware.verilog.text import bit_range, declared, literal


def _is_plain(value: Value, width: int) -> bool:
    """Tell whether the text of `value` has no arithmetic, and no whole name with a sign."""
    if isinstance(value, Choice):
        return all(_is_plain(x, width) for x in (*value.options, value.otherwise))
    if isinstance(value, Const):
        return value.value >= 0
    return is_wiring(value) and not any(x.signed and x.width == width for x in nets_of(value))


class MemoryWriter:
    """This writes one memory. `driver` gives what may be written in the place of an input."""

    def __init__(
        self, memory: Memory, expressions: Expressions, driver: Callable[[Value], Value]
    ) -> None:
        self.memory, self.expressions, self.names = memory, expressions, expressions.names
        self.label = self.names.fresh(memory.label)
        self.address_bits = max((memory.depth - 1).bit_length(), 1)
        reads_inputs_again = any(port.transparent_for for port in memory.reads) or any(
            port.enable.width > 1 for port in memory.writes
        )
        self.driver = (lambda value: value) if reads_inputs_again else driver

    def lines(self) -> list[str]:
        memory, clocked, lines = self.memory, dict[Domain, list[str]](), []
        if memory.writes:
            array = declared("reg ", memory.width, memory.signed, self.label)
            array = f"  {attributes(memory.attributes)}{array} [0:{memory.depth - 1}];"
            self.names.arrays[self.label] = array
        for write in memory.writes:
            clocked.setdefault(write.domain, []).extend(self._write(write))
        for read in memory.reads:
            self.names.kinds[read.data] = "reg" if read.domain else "wire"
            if read.domain:
                clocked.setdefault(read.domain, []).extend(self._clocked_read(read))
            else:
                lines += self._read_at_once(read)
        for domain, body in clocked.items():
            edge = clock_edge(domain, self.expressions)
            lines += [f"  always @({edge}) begin", *(f"    {line}" for line in body), "  end"]
        return lines

    def _input(self, value: Value) -> str:
        return self.expressions.sized(self.driver(value), value.width)

    def _address(self, value: Value) -> str:
        """Write an address. Braces keep an index unsigned, and Icarus from widening its sums."""
        value = self.driver(value)
        text = self.expressions.sized(value, self.address_bits)
        return (
            text if _is_plain(value, self.address_bits) or not self.memory.writes else f"{{{text}}}"
        )

    def _shares(self, port: WritePort) -> Iterator[tuple[Value, Value, str]]:
        """Yield each enable of `port`, with the data that it lets in, and the bits they go to."""
        if port.enable.width == 1:
            yield port.enable, port.data, ""
            return
        width = self.memory.width // port.enable.width
        for k in range(port.enable.width):
            bits = bit_range(k * width, width, self.memory.width)
            yield sliced(port.enable, k, 1), sliced(port.data, k * width, width), bits

    def _write(self, port: WritePort) -> Iterator[str]:
        for enable, data, bits in self._shares(port):
            test, address = self._input(enable), self._address(port.address)
            yield f"if ({test}) {self.label}[{address}]{bits} <= {self._input(data)};"

    def _clocked_read(self, port: ReadPort) -> Iterator[str]:
        enable = self.driver(port.enable)
        is_always = isinstance(enable, Const) and enable.value & 1
        guard = "" if is_always else f"if ({self.expressions.sized(enable, 1)}) "
        data, address = self.names.of(port.data), self._address(port.address)
        if not self.memory.writes:
            yield f"{guard}{attributes(self.memory.attributes)}case ({address})"
            yield from self._table(f"{data} <=")
            return
        yield f"{guard}{data} <= {self.label}[{address}];"
        for write in port.transparent_for:
            is_same = operation("==", port.address, write.address)
            for writes, word, bits in self._shares(write):
                test = self._input(operation("&", writes, is_same))
                yield f"{guard}if ({test}) {data}{bits} <= {self._input(word)};"

    def _read_at_once(self, port: ReadPort) -> list[str]:
        data, address = self.names.of(port.data), self._address(port.address)
        if self.memory.writes:
            return [f"  assign {data} = {self.label}[{address}];"]
        function, index = self.names.fresh(f"{self.label}_at"), self.names.fresh("address")
        index_bits, word_bits = self.address_bits, self.memory.width
        return [
            f"  function [{word_bits - 1}:0] {function}(input [{index_bits - 1}:0] {index});",
            f"    case ({index})",
            *(f"    {line}" for line in self._table(f"{function} =")),
            "  endfunction",
            f"  assign {data} = {function}({address});",
        ]

    def _table(self, assignment: str) -> Iterator[str]:
        """Yield the entries of a ROM's `case`, and its end."""
        memory, address_bits = self.memory, self.address_bits
        entries = {literal(k, address_bits): word for k, word in enumerate(memory.table)}
        if len(entries) < 1 << address_bits:
            entries["default"] = 0
        for address, word in entries.items():
            yield f"  {address}: {assignment} {literal(word, memory.width, signed=memory.signed)};"
        yield "endcase"
