"""Mathematical functions for the kernels. `exp` and `log` take all lanes at once, and are right to two ulps."""

import math
from collections.abc import Sequence

from assess.autodiff.kernel_language import FLOAT, INTEGER, Value, Variable, call, where, while_

# ln 2 in two parts. The first ends in zeros, so that its product with any exponent is exact.
_LN2_HIGH, _LN2_LOW = 744261117 / 2**30, 8.893134238886677e-10
_SHIFT = 1.5 * 2.0**52  # added to a float, it leaves the nearest integer in the last bits
_MANTISSA, _BIAS = 52, 1023


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """From the constant term up. Even and odd powers make two chains, which run side by side."""
    square = x * x
    chains = []
    for own in (coefficients[::2], coefficients[1::2]):
        chain = square * own[-1] + own[-2]
        for coefficient in own[-3::-1]:
            chain = chain * square + coefficient
        chains.append(chain)
    return chains[0] + x * chains[1]


def exp(x: Value) -> Value:
    """2^n exp(r), with Taylor's series for |r| < 0.35. 2^n comes in two factors, so that it cannot overflow."""
    x = where(x < -750.0, -750.0, where(x > 710.0, 710.0, x))
    shifted = x * (1 / math.log(2)) + _SHIFT
    n = shifted - _SHIFT
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    result = r * r * _polynomial(r, [1 / math.factorial(power) for power in range(2, 14)]) + r + 1.0
    whole = (shifted.bits_as(INTEGER) << 32) >> 32
    for part in (whole >> 1, whole - (whole >> 1)):
        result = result * ((part + _BIAS) << _MANTISSA).bits_as(FLOAT)
    return result


def log(x: Value) -> Value:
    """n ln 2 + ln(1 + f), with 1 + f within a factor of root 2 of 1, and ln(1 + f) = 2 artanh(f / (2 + f))."""
    denormal = x < 2.0**-1022
    bits = where(denormal, x * 2.0**54, x).bits_as(INTEGER)
    whole = (bits - int((_BIAS - 2 + math.sqrt(2)) * 2**_MANTISSA)) >> _MANTISSA
    f = (bits - (whole << _MANTISSA)).bits_as(FLOAT) - 1.0
    n = (whole + (((_BIAS + _MANTISSA) << _MANTISSA) + 2**51)).bits_as(FLOAT) - _SHIFT - where(denormal, 54.0, 0.0)
    s = f / (f + 2.0)
    rest = s * s * _polynomial(s * s, [2 / power for power in range(3, 23, 2)])
    result = n * _LN2_HIGH + (f - (s * (f - rest) - n * _LN2_LOW))
    return where(x > 0.0, where(x < math.inf, result, x), where(x.equals(0.0), -math.inf, math.nan))


def polygamma(order: int, x: Value) -> Value:
    """Digamma (order 0) or trigamma (1) of one positive number: the recurrence up to 12, then the asymptotic series."""
    moved, passed = Variable(where(x > 0.0, x, math.nan)), Variable(0.0)
    for _ in while_(lambda: moved.get() < 12.0):
        passed.add(1.0 / (moved.get() * moved.get()) if order else -1.0 / moved.get())
        moved.add(1.0)
    x = moved.get()
    s = 1.0 / (x * x)
    if order:
        return passed.get() + s * 0.5 + _polynomial(s, [1, 1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66]) / x
    return passed.get() + call("log", x) - 0.5 / x - s * _polynomial(s, [1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132])
