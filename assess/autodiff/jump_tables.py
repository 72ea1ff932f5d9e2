"""A table of jumps, laid out in the order in which the growth kernel reads it.

A strip is one register of `SPAN` lengths, and jump SPAN x k + r moves fish by k strips and r lengths. The kernel goes
through the table in passes of 8 or 16 jumps; in a pass strip by strip; and for a strip by r, then k. The first half of
the table serves the way forward, and the second the way back.
"""

import numpy as np

from assess.autodiff.instructions import MOST_JUMPS, SPAN
from assess.autodiff.recorder import Pattern


def jump_pattern(jump: np.ndarray, length: np.ndarray, source: np.ndarray, lengths: int) -> tuple[Pattern, int]:
    """What makes such a table, and its number of rows, from the share in cell `source` of each length and jump."""
    jump, length, source = (values[length + jump < lengths] for values in (jump, length, source))
    together = MOST_JUMPS if jump.max() >= MOST_JUMPS // 2 else MOST_JUMPS // 2
    passes, (k, r) = int(jump.max()) // together + 1, np.divmod(jump % together, SPAN)
    halves = []
    for half, place in enumerate((length + r, length + SPAN * k)):
        strip = (half * passes + jump // together) * (lengths // SPAN) + place // SPAN
        halves.append((strip * together + r * (together // SPAN) + k) * SPAN + place % SPAN)
    return Pattern(np.concatenate(halves), np.tile(source, 2)), 2 * passes * together
