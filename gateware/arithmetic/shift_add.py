"""Plans the products of one input and many constants as additions of shifted earlier products."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from beamdsp.models.fixed.coefficients import weight

# Only this many products are tried as parts of another, so that long filters plan quickly.
_CANDIDATES = 48
# Up to this many factors, helpers are chosen by looking at all factors that are still to be made.
_LOOKED_AT_TOGETHER = 48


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


def signed_digits(constant: int) -> list[Part]:
    """The fewest powers of two whose signed sum is `constant`, the smallest first."""
    digits = []
    while constant:
        part = Part.of(constant)
        negative = (constant >> part.shift) & 2 == 2
        digits.append(Part(1, part.shift, negative))
        constant += 1 << part.shift if negative else -1 << part.shift
    return digits


def plan(factors: Iterable[int]) -> Mapping[int, tuple[Part, Part]]:
    """For each of the odd `factors`, and each helper, the two parts that add up to it.

    Parts come before their uses. Whatever one adder can make goes first. Then comes the helper
    that brings most factors within one adder, or else the cheapest factor, split in two.
    """
    return _plan(frozenset(factors))


@lru_cache(maxsize=256)  # every lane and channel asks for the same plan
def _plan(factors: frozenset[int]) -> Mapping[int, tuple[Part, Part]]:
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

    wanted = sorted(factors - {1}, key=lambda factor: (weight(factor), factor))
    bits = max(wanted, default=1).bit_length() + 1
    together = 1 < len(wanted) <= _LOOKED_AT_TOGETHER
    near: dict[int, tuple[Part, Part]] = {}  # what one more adder can make
    seen: list[int] = []

    def rank(parts: tuple[Part, Part]) -> tuple[int, int]:
        return max(depth[part.factor] for part in parts), -max(part.shift for part in parts)

    while wanted := [factor for factor in wanted if factor not in depth]:
        for new in list(depth)[len(seen) :] if together else ():
            seen.append(new)
            for made, parts in (pair for known in seen for pair in _sums(new, known, bits)):
                near[made] = min(near.get(made, parts), parts, key=rank)
        choices = [factor for factor in wanted if factor in near]
        if together and not choices:
            uses = Counter(h for t in wanted for h in _helpers(t, seen, bits) if h in near)
            most = max(uses.values(), default=0)
            choices = [helper for helper, count in uses.items() if count == most]
        if choices:
            best = min(choices, key=lambda factor: (rank(near[factor])[0], factor))
            steps[best], depth[best] = near[best], 1 + rank(near[best])[0]
        else:
            make(wanted[0])
    return steps


def _sums(a: int, b: int, bits: int) -> Iterator[tuple[int, tuple[Part, Part]]]:
    """The odd numbers of about `bits` bits or fewer that one adder makes of `a` and `b`."""
    for moved, kept in ((a, b), (b, a)):
        for shift in range(1, bits - moved.bit_length() + 1):
            apart = (moved << shift) - kept
            yield apart + 2 * kept, (Part(moved, shift, False), Part(kept, 0, False))
            yield abs(apart), (Part(moved, shift, apart < 0), Part(kept, 0, apart > 0))


def _helpers(target: int, known: Iterable[int], bits: int) -> set[int]:
    """The factors from which one adder makes `target`, with a known factor or by itself."""
    rests = {
        target + sign * (k << shift) for k in known for shift in range(bits) for sign in (1, -1)
    }
    cofactors = [(1 << shift) + sign for shift in range(2, bits) for sign in (1, -1)]
    helpers = {Part.of(rest).factor for rest in rests if rest}
    return {h for h in helpers if h.bit_length() < bits} | {
        target // c for c in cofactors if target % c == 0
    }
