"""A matrix across the channels: y[r] = Σ w[r, c] x[c], for each field. The result is exact."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from beamdsp.models.blocks.expression import ExpressionBlock, Results
from beamdsp.models.blocks.traits import Reading
from beamdsp.models.errors import StalePin
from beamdsp.models.expression import Group
from beamdsp.models.fixed.coefficients import Coefficients
from beamdsp.models.fixed.formats import Format
from beamdsp.models.proof.bounds import Source
from beamdsp.models.proof.grid import weighted
from beamdsp.models.proof.polynomials import sum_range
from beamdsp.models.proof.stream import Stream, Word


@dataclass(frozen=True, kw_only=True)
class Matrix(ExpressionBlock, kind="matrix"):
    weights: Coefficients
    """Row by row."""
    channels: int
    """Of its input."""

    def results(self, group: Group) -> Results:
        return {field: group.dot(self.rows, field).named("y") for field in group.source.fields}

    def group(self, source: Stream) -> Group:
        """Each row is a group of its own, which reads all channels."""
        return replace(super().group(source), count=len(self.rows))

    @property
    def rows(self) -> list[Sequence[int]]:
        return self._in_rows(self.weights.codes)

    def _in_rows(self, values: Sequence[Any]) -> list[Sequence[Any]]:
        return [values[k : k + self.channels] for k in range(0, len(values), self.channels)]

    def prove(self, source: Stream) -> Stream:
        if source.channels != self.channels:
            raise StalePin(f"was pinned for {self.channels} channels")
        return replace(source.with_words(self._prove_word), channels=len(self.rows))

    def _prove_word(self, word: Word) -> Word:
        def gain(values: Sequence[Fraction]) -> Fraction:
            return max(sum(map(abs, row), Fraction(0)) for row in self._in_rows(values))

        before, weights = word.bounds.on_a_line(), self.weights
        errors = [built - ideal for built, ideal in zip(weights.values, weights.ideal, strict=True)]
        ideal = sum_range(self._in_rows(weights.ideal), before.low, before.high)
        bounds = before.mapped(*ideal, gain(weights.values))
        bounds = bounds.plus(Source(self.name, "coefficients"), gain(errors) * before.peak)
        bounds = bounds.on_grids(weighted(word.grids, self._in_rows(weights.ideal)))
        low, high = sum_range(self.rows, word.low, word.high)
        return Word.proved(int(low), int(high), word.fraction_bits + weights.fraction_bits, bounds)

    @property
    def reading(self) -> Reading:
        return Reading(channels=None, mixes_fields=False)

    @property
    def coefficient_formats(self) -> list[Format]:
        return [self.weights.format]

    def numbers(self, channel: int) -> list[str]:
        return [f"w[{r}] = {list(row)}" for r, row in enumerate(self.rows)]

    def operations(self, result: Word) -> int:
        return len(self.rows)

    def describe(self) -> str:
        return f"y[r] = sum of w[r][c] x[c], in units of 2^{-self.weights.fraction_bits}"
