"""What kernels call, as Python computes it. `intrinsics.py` has the compiled forms."""

from fractions import Fraction


def divide_products(left: tuple[int, ...], right: tuple[int, ...], shift: int) -> tuple[int, int]:
    """The quotient and remainder of Σ left[k] right[k] by 2**shift.

    Compiled, the sum has 128 bits; each operand and both results must be native.
    """
    total = sum(map(int.__mul__, left, right, strict=True))
    return total >> shift, total & ((1 << shift) - 1)


def fused_multiply_add(a: float, b: float, c: float) -> float:
    """a b + c with one rounding. Compiled, it is one instruction."""
    return float(Fraction(a) * Fraction(b) + Fraction(c))
