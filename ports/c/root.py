"""A square root is found digit by digit, and without a branch."""

from beamdsp.models.expression import Root
from beamdsp.ports.c.code import Code
from beamdsp.ports.c.rounding import convert
from beamdsp.ports.c.values import Value


def square_root(f: Code, x: Value, term: Root) -> Value:
    shift, digits = term.shift, max(term.largest.bit_length(), 1)
    most = 1 << 2 * digits
    if x.low < 0:
        x = f.let("positive", x.where(x.compare(">", 0), 0).within(0, x.high))
    rest = f.variable("rest", x << shift if shift >= 0 else x >> -shift, 0, most)
    root, digit = f.variable("root", 0, 0, most), f.variable("digit", most >> 2, 0, most)
    with f.block(f"for (int k = 0; k < {digits}; k++)"):
        trial = f.let("trial", (root + digit).within(0, most))
        if rest.type == "wide":
            fits = f.let("fits", f.value(rest.compare(">=", trial), 0, 1))
            f.assign(rest, (rest - trial).where(fits.text, rest))
            f.assign(root, ((root >> 1) + digit).where(fits.text, root >> 1))
        else:
            f.line(f"const {rest.type} fits = -({rest.type})({rest} >= {trial});")
            f.line(f"{rest} -= {trial} & fits;")
            f.line(f"{root} = ({root} >> 1) + ({digit} & fits);")
        f.assign(digit, digit >> 2)
    f.line("/* One more bit says whether anything remains, which is all that rounding asks. */")
    remains = [rest, x.low_bits(-shift)] if shift < 0 else [rest]
    inexact = f.value(f"({' || '.join(part.compare('!=', 0) for part in remains)})", 0, 1)
    return convert(f, root.within(0, term.largest) * 2 + inexact, 2, term.rounder, term)
