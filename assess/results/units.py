"""Numbers and units as a reader sees them."""

import math

RATE = "1/year"
WEIGHT = "<weight>"  # stands for the model's unit of weight, in the units of a `Column`
PERCENT, CHANGE = "%", "+%"  # of shares: they are stored as fractions, and shown as percentages. A change has a sign
_WORDS = ("", "thousand", "million", "billion", "trillion")
_SPELT = {"weight": "units of weight", "length": "units of length", "year": "years"}
_IN_TONNES = {"g": 1e6, "kg": 1e3, "t": 1.0, "tonnes": 1.0}


def short(number: float | str, digits: int = 4) -> str:
    """A number with grouped thousands and so many significant digits."""
    if isinstance(number, str):
        return number
    if math.isnan(number):
        return "-"
    if 10**digits - 0.5 <= abs(number) < 1e13:
        return f"{round(number, digits - 1 - int(math.log10(abs(number)))):,.0f}"
    return f"{number:.{digits}g}"


def rounded(number: float, digits: int) -> float:
    """The number with so many significant digits."""
    return float(f"{number:.{digits}g}")


def in_tonnes(unit: str) -> tuple[float, str]:
    """The factor and the label with which a stock's weights are shown. Any other unit stays as it is."""
    factor = {"kg": 1e-3, "g": 1e-6}.get(unit.lower())
    return (factor, "t") if factor else (1.0, unit)


def weight_text(weight: float, unit: str, digits: int = 4) -> str:
    """A stock's weight in a sentence."""
    factor, unit = in_tonnes(unit)
    return f"{short(factor * weight, digits)} {unit}"


def readable(size: float, units: str) -> tuple[float, str]:
    """A divisor that leaves at most four digits of a number of this size, and the units after it."""
    divisor, units = 1.0, _SPELT.get(units, units)
    if not math.isfinite(size):
        return divisor, units
    if units.startswith("thousand "):
        divisor, units = readable(1000 * size, units.removeprefix("thousand "))
        return divisor / 1000, units
    if units in _IN_TONNES and size >= 10 * _IN_TONNES[units]:
        divisor, units = _IN_TONNES[units], "t"
    power = int(math.log10(max(size / divisor / 10, 1)) // 3)
    word = _WORDS[power] if power < len(_WORDS) else f"1e{3 * power}"
    return divisor * 1000.0**power, f"{word} {units}".strip()
