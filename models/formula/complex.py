"""Complex values are made of real ones. A division waits, so that a part takes only one divider."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, partial

from beamdsp.models.formula.algebra import ONE, ZERO, Algebra, Real, common_length
from beamdsp.models.formula.numbers import LOG_OF_2, PI, value_of


@dataclass(frozen=True)
class Complex:
    """A complex value is `(real + 1j * imag) / over`, where `over` is positive."""

    real: Real
    imag: Real
    over: Real | None = None
    squares: Callable[[], Real] | None = None
    """This makes `real**2 + imag**2` in a form whose range is easier to prove, if there is one."""
    whole_squares: Callable[[], Real] | None = None
    """This makes the same of the whole value, if that has an `over`."""

    @property
    def length(self) -> int:
        return common_length(self.real, self.imag, *filter(None, [self.over]))


Value = Real | Complex


def as_complex(x: Value) -> Complex:
    return x if isinstance(x, Complex) else Complex(x, Real(length=x.length))


class ComplexAlgebra(Algebra):
    has_cut = False

    def part(self, z: Value, which: str) -> Real:
        z = as_complex(z)
        x = z.real if which == "real" else z.imag
        return replace(self._over(x, z), length=z.length, is_flag=False)

    def _over(self, x: Real, z: Complex) -> Real:
        """Divide a part of `z`, or its length."""
        return self.quotient(x, z.over, self.whole_squares(z)) if z.over else x

    def whole_squares(self, z: Complex) -> Real:
        return z.whole_squares() if z.over and z.whole_squares else self.squares(z)

    def parts(self, z: Value) -> list[Real]:
        return [z] if isinstance(z, Real) else [self.part(z, "real"), self.part(z, "imag")]

    def each(self, change: Callable[..., Real], *values: Value) -> Value:
        """Apply a function that treats the real and the imaginary parts alike."""
        if all(isinstance(x, Real) for x in values):
            return change(*values)
        real, imag = zip(*(self.parts(as_complex(x)) for x in values), strict=True)
        return Complex(change(*real), change(*imag))

    def squares(self, z: Complex) -> Real:
        """Give the squared length of what stands over `z.over`."""
        return z.squares() if z.squares else self.squared(z.real) + self.squared(z.imag)

    def scaled(self, z: Value, gain: Fraction) -> Value:
        return self.times(z, Real({}, gain))

    def times(self, a: Value, b: Value) -> Value:
        if isinstance(a, Real) and isinstance(b, Real):
            return self.product(a, b)
        x, y = (self.shared(as_complex(z)) for z in (a, b))
        real = self.product(x.real, y.real) - self.product(x.imag, y.imag)
        imag = self.product(x.real, y.imag) + self.product(x.imag, y.real)
        over = self.product(x.over, y.over) if x.over and y.over else x.over or y.over
        squares, whole = (
            cache(partial(lambda of: self.product(of(x), of(y)), of))
            for of in (self.squares, self.whole_squares)
        )
        return Complex(real, imag, over, squares, whole)

    def conjugate(self, z: Value) -> Value:
        return z if isinstance(z, Real) else replace(z, imag=z.imag * -ONE)

    def divided(self, a: Value, b: Value) -> Value:
        if isinstance(b, Real):
            if isinstance(a, Complex) and self.numbers(b):
                return self.times(a, self.quotient(Real({}, ONE), b))
            return self.each(lambda x: self.quotient(x, b), a)
        whole = cache(partial(self._squares_of_quotient, as_complex(a), b))
        a = self.times(a, b.over) if b.over else a
        z, below = as_complex(self.times(a, self.conjugate(replace(b, over=None)))), self.squares(b)
        if self.numbers(below):
            return self.divided(z, below)
        over = self.product(z.over, below) if z.over else below
        return replace(z, over=over, whole_squares=whole)

    def _squares_of_quotient(self, a: Complex, b: Complex) -> Real:
        return self.quotient(self.whole_squares(a), self.whole_squares(b))

    def power(self, x: Value, exponent: int) -> Value:
        if exponent < 0:
            return self.divided(Real({}, ONE), self.power(x, -exponent))
        if exponent == 0:
            return Real({}, ONE, x.length)
        if exponent == 1:
            return x
        if exponent % 2:
            return self.times(self.power(x, exponent - 1), x)
        half = self.power(x, exponent // 2)
        return self.times(half, half)

    def size(self, z: Value) -> Real:
        if isinstance(z, Real):
            return self.absolute(z)
        return self._over(self.length([z.real, z.imag], self.squares(z)), z)

    def phase(self, z: Value) -> Real:
        z = as_complex(z)
        # An assumption is about the whole value, so the proof must start from that.
        squares = (
            self.product(self.whole_squares(z), self.squared(z.over)) if z.over else self.squares(z)
        )
        return replace(self.angle(z.imag, z.real, squares), length=z.length)

    def cos(self, x: Real, less: Fraction = ZERO) -> Real:
        """Give cos(x - less π)."""
        return self.apply("cos", x * (1 / PI) - Real({}, less))

    def sin(self, x: Real) -> Real:
        return self.cos(x, Fraction(1, 2))

    def log(self, x: Real) -> Real:
        gain = abs(self.gain(x))
        return (self.apply("log2", x * (1 / gain)) + Real({}, value_of("log2", [gain]))) * LOG_OF_2

    def exp(self, z: Value) -> Value:
        if isinstance(z, Real):
            return self.apply("exp", z)
        real, imag = self.parts(z)
        turn = Complex(self.cos(imag), self.sin(imag), squares=lambda: Real({}, ONE))
        return self.times(turn, self.apply("exp", real))

    def complex_cos(self, z: Complex, less: Fraction = ZERO) -> Complex:
        real, imag = self.parts(z)
        up, down = (self.apply("exp", imag * sign) * Fraction(1, 2) for sign in (ONE, -ONE))
        cos, sin = self.cos(real, less), self.cos(real, less + Fraction(1, 2))
        return Complex(self.product(cos, up + down), self.product(sin, down - up))

    def complex_log(self, z: Complex) -> Complex:
        return Complex(self.log(self.whole_squares(z)) * Fraction(1, 2), self.phase(z))

    def complex_root(self, z: Complex) -> Value:
        real, imag = self.parts(z)
        self.has_cut, length, half = True, self.size(z), Fraction(1, 2)
        up, is_above = self.root((length - real) * half), self.compared("from", imag, Real())
        return Complex(
            self.root((length + real) * half), self.apply("where", is_above, up, up * -ONE)
        )

    def shared(self, z: Complex) -> Complex:
        return replace(z, real=self.settled(z.real), imag=self.settled(z.imag))

    def channels(self, z: Value, taken: tuple[int, ...]) -> Value:
        if isinstance(z, Real):
            return self.picked(z, taken)

        def own(x: Real) -> Real:
            return self.picked(replace(x, length=z.length), taken)

        squares, whole = (
            cache(lambda: own(self.squares(z))),
            cache(lambda: own(self.whole_squares(z))),
        )
        return Complex(own(z.real), own(z.imag), z.over and own(z.over), squares, whole)
