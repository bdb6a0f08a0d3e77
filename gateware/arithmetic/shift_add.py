"""Plans the products of one input and many constants as additions of shifted earlier products."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain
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
    def of(cls, constant: int) -> Part:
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
        knowns = sorted(depth, key=lambda factor: (depth[factor], factor))[:_CANDIDATES]
        splits = [lower, *_leaving_least(target, knowns, depth)]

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
    # What one more adder can make: its depth and negated shift, its parts, and if it subtracts.
    near: dict[int, tuple[tuple[int, int], int, int, bool]] = {}
    helpers = {target: _cofactors(target, bits) for target in wanted if together}
    seen: list[int] = []

    while wanted := [factor for factor in wanted if factor not in depth]:
        for new in list(depth)[len(seen) :] if together else ():
            seen.append(new)
            for known in seen:
                deepest = max(depth[new], depth[known])
                for made, moved, shift, kept, subtracts in _sums(new, known, bits):
                    if made not in near or (deepest, -shift) < near[made][0]:
                        near[made] = (deepest, -shift), moved, kept, subtracts
            for target in wanted:
                helpers[target] |= _helpers(target, new, bits)
        choices = [factor for factor in wanted if factor in near]
        if together and not choices:
            uses = Counter(chain.from_iterable(near.keys() & helpers[t] for t in wanted))
            most = max(uses.values(), default=0)
            choices = [helper for helper, count in uses.items() if count == most]
        if choices:
            best = min(choices, key=lambda factor: (near[factor][0][0], factor))
            (deepest, drop), moved, kept, subtracts = near[best]
            is_less = subtracts and moved << -drop < kept
            steps[best] = Part(moved, -drop, is_less), Part(kept, 0, subtracts and not is_less)
            depth[best] = 1 + deepest
        else:
            make(wanted[0])
    return steps


def _leaving_least(target: int, knowns: Iterable[int], made: Container[int]) -> list[int]:
    """Give the shifted `knowns` whose difference from the odd `target` takes fewest adders."""
    splits, adders = [], []
    for known in knowns:
        shifts = range(max(target.bit_length() - known.bit_length() + 2, 1))
        own = [signed << shift for shift in shifts for signed in (known, -known)]
        rests = [abs(target - split) for split in own]
        rests[:2] = (Part.of(rest).factor for rest in rests[:2])  # only these are even
        adders += [1 if rest in made else (3 * rest ^ rest).bit_count() for rest in rests]
        splits += own
    least = min(adders)
    return [split for split, count in zip(splits, adders, strict=True) if count == least]


def _sums(a: int, b: int, bits: int) -> Iterator[tuple[int, int, int, int, bool]]:
    """Give the odd numbers of about `bits` bits or fewer that one adder makes of `a` and `b`.

    With each come the part that is shifted, its shift, the other part, and whether it subtracts.
    """
    for moved, kept in ((a, b), (b, a)):
        for shift in range(1, bits - moved.bit_length() + 1):
            yield (moved << shift) + kept, moved, shift, kept, False
            yield abs((moved << shift) - kept), moved, shift, kept, True


def _helpers(target: int, known: int, bits: int) -> set[int]:
    """Give the factors from which one adder makes `target` with the factor `known`."""
    rests = [abs(target + (signed << shift)) for shift in range(bits) for signed in (known, -known)]
    rests[:2] = (Part.of(rest).factor for rest in rests[:2])  # only these are even
    return {rest for rest in rests if not rest >> bits - 1}


def _cofactors(target: int, bits: int) -> set[int]:
    """Give the factors from which one adder makes `target` with no other."""
    cofactors = [(1 << shift) + sign for shift in range(2, bits) for sign in (1, -1)]
    return {target // cofactor for cofactor in cofactors if target % cofactor == 0}
