"""Values that have no logic are followed here bit by bit."""

from beamdsp.gateware.netlist.values import Cast, Concat, Const, Net, Slice, Value

Bit = tuple[Net, int] | int
"""A bit is one of a net, or a constant 0 or 1."""


def is_wiring(value: Value) -> bool:
    """Tell whether `value` only rearranges nets and constants."""
    while isinstance(value, Slice | Cast):
        value = value.value
    if isinstance(value, Concat):
        return all(map(is_wiring, value.parts))
    return isinstance(value, Net | Const)


def bits_of(value: Value, width: int, start: int = 0) -> list[Bit]:
    """Give `width` bits of such a value from `start` on, with its sign or zeros above its own."""
    if isinstance(value, Const):
        return [value.value >> index & 1 for index in range(start, start + width)]
    inside = min(width, max(value.width - start, 0))
    bits: list[Bit]
    if isinstance(value, Net):
        bits = [(value, index) for index in range(start, start + inside)]
    elif isinstance(value, Slice):
        bits = bits_of(value.value, inside, value.start + start)
    elif isinstance(value, Cast):
        bits = bits_of(value.value, inside, start)
    else:
        assert isinstance(value, Concat)
        bits = [bit for part in value.parts for bit in bits_of(part, part.width)]
        bits = bits[start : start + inside]
    if inside < width:
        bits += (bits_of(value, 1, value.width - 1) if value.signed else [0]) * (width - inside)
    return bits


def nets_of(value: Value) -> list[Net]:
    """Give the nets that such a value reads."""
    if isinstance(value, Net):
        return [value]
    return list({bit[0]: None for bit in bits_of(value, value.width) if not isinstance(bit, int)})


def is_shifted_net(value: Value) -> bool:
    """Tell whether such a value is one net, times or over a power of two."""
    if isinstance(value, Net):
        return True
    bits = bits_of(value, value.width + 1)
    while bits and bits[0] == 0:
        bits.pop(0)
    if not bits or isinstance(bits[0], int):
        return False
    net, lowest = bits[0]
    length = max(len(bits), net.width + 1)
    return bits + bits[-1:] * (length - len(bits)) == bits_of(net, length, lowest)
