"""Plans the products of one input and many constants as additions of shifted earlier products."""

from collections.abc import Iterable
from typing import NamedTuple

# Only this many products are tried as parts of another, so that long filters plan quickly.
_CANDIDATES = 48


class Part(NamedTuple):
    """`factor << shift`, subtracted if `negative`."""

    factor: int
    shift: int
    negative: bool

    @classmethod
    def of(cls, constant: int) -> "Part":
        """`constant` with an odd, positive factor."""
        shift = (constant & -constant).bit_length() - 1
        return cls(abs(constant) >> shift, shift, constant < 0)


def weight(constant: int) -> int:
    """The digits of `constant` that are not zero, in canonical signed-digit form."""
    return (3 * abs(constant) ^ abs(constant)).bit_count()


def signed_digits(constant: int) -> list[Part]:
    """The fewest powers of two whose signed sum is `constant`, the smallest first."""
    digits = []
    while constant:
        part = Part.of(constant)
        negative = (constant >> part.shift) & 2 == 2
        digits.append(Part(1, part.shift, negative))
        constant += 1 << part.shift if negative else -1 << part.shift
    return digits


def plan(factors: Iterable[int]) -> dict[int, tuple[Part, Part]]:
    """For each of the odd `factors`, and each helper, the two parts that add up to it.

    Parts come before their uses. Cheap factors go first, so that dear ones can reuse them.
    """
    steps: dict[int, tuple[Part, Part]] = {}
    depth = {1: 0}

    def cost(factor: int) -> tuple[int, int]:
        """The adders still needed, and the depth that they would reach."""
        if factor in depth:
            return 0, depth[factor]
        return weight(factor) - 1, (weight(factor) - 1).bit_length()

    def make(target: int) -> None:
        if target in depth:
            return
        digits = signed_digits(target)
        lower = sum((-1 if d.negative else 1) << d.shift for d in digits[: len(digits) // 2])
        splits = [lower]
        for known in sorted(depth, key=lambda factor: (depth[factor], factor))[:_CANDIDATES]:
            for shift in range(max(target.bit_length() - known.bit_length() + 2, 1)):
                splits += [known << shift, -known << shift]

        def merit(split: int) -> tuple[int, int, int]:
            parts = Part.of(split), Part.of(target - split)
            (adders, deep), (more_adders, other_deep) = (cost(part.factor) for part in parts)
            if parts[0].factor == parts[1].factor:
                more_adders = 0
            # An adder is as long as its parts overlap, so parts far apart are cheap.
            return adders + more_adders, max(deep, other_deep), -max(p.shift for p in parts)

        def is_progress(split: int) -> bool:
            rest = Part.of(target - split).factor
            return rest in depth or weight(rest) < weight(target)

        best = min(filter(is_progress, splits), key=merit)
        parts = Part.of(best), Part.of(target - best)
        for part in parts:
            make(part.factor)
        if target not in depth:
            steps[target] = parts
            depth[target] = 1 + max(depth[part.factor] for part in parts)

    for factor in sorted(set(factors), key=lambda factor: (weight(factor), factor)):
        make(factor)
    return steps
