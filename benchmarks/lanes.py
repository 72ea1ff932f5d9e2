"""Would replicates run faster side by side in the lanes of a register? python benchmarks/lanes.py

It times growth alone, at the sizes of Gadget's cod: the product's kernel for one replicate, and a kernel that takes
four, with no shifted load and no survival. It also gives the time of a gradient's multiply-adds at the core's peak.
"""

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from versus_gadget import fastest, peak_rate

from assess.autodiff import Program, Tape, growing, jump_pattern
from assess.autodiff.lanes import INT, MEMORY, OPTIONS, primitive

AGES, LENGTHS, JUMPS, LANES = 10, 64, 16, 4
POPULATIONS, STEPS = 4, 207  # arrays that grow in a step of that model, each by a table of its own
ROW = (JUMPS + LENGTHS) * LANES  # with zeros before it


@primitive(types.void(MEMORY, MEMORY, MEMORY, INT))
def five_ages(writer, fish, table, out, first):
    """Two lengths of five ages at a time, for each of the replicates. The table is in the order of its use."""
    builder = writer.builder

    def at(start, *terms):
        for index, factor in terms:
            start = builder.add(start, builder.mul(index, index.type(factor)))
        return start

    with cgutils.for_range(builder, first.type(LENGTHS // 2)) as pair:

        def one_source(source, sums):
            cell = at(first.type(0), (pair.index, 2 * (JUMPS + 1) * LANES), (source, 2 * LANES))
            shares = [writer.load(table, builder.add(cell, cell.type(n * LANES)), growing.STRIP) for n in range(2)]
            for age in range(5):
                place = at(first.type(age * ROW + LANES), (first, ROW), (pair.index, 2 * LANES), (source, LANES))
                own = writer.load(fish, place, growing.STRIP)
                for n, share in enumerate(shares):
                    sums[2 * age + n] = growing.plus_product(writer, sums[2 * age + n], own, share)
            return sums

        for n, own in enumerate(growing.repeated(writer, first.type(JUMPS + 1), 10, one_source)):
            place = first.type(n // 2 * ROW + (JUMPS + n % 2) * LANES)
            writer.store(out, at(place, (first, ROW), (pair.index, 2 * LANES)), own)


@numba.njit(**OPTIONS)
def side_by_side(fish, tables, steps):
    for step in range(steps):
        for own in range(len(tables)):
            for first in range(0, AGES, 5):
                five_ages(fish[step % 2, own], tables[own], fish[1 - step % 2, own], first)


def aligned(*shape):
    memory = np.zeros(np.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: np.prod(shape)].reshape(shape)


def one_at_a_time():
    tape, (jump, length) = Tape(), np.indices((JUMPS, LENGTHS)).reshape(2, -1)
    pattern, rows = jump_pattern(jump, length, np.arange(len(jump)), LENGTHS)
    ends = []
    for _ in range(POPULATIONS):
        fish = tape.input(np.zeros((AGES, LENGTHS)), varying=True)
        table = tape.mapped(pattern, tape.input(np.zeros((JUMPS, LENGTHS))), rows, LENGTHS)
        for _ in range(STEPS):
            fish = tape.grow(fish, table)
        ends.append(fish)
    return fastest(Program(tape, ends).run)


if __name__ == "__main__":
    fish, tables = aligned(2, POPULATIONS, AGES * ROW + 8), aligned(POPULATIONS, LENGTHS * (JUMPS + 1) * LANES)
    together = fastest(lambda: side_by_side(fish, tables, STEPS)) / LANES
    least = 3 * POPULATIONS * STEPS * AGES * LENGTHS * JUMPS / peak_rate()
    print(f"The growth of one run: {1e3 * one_at_a_time():.2f} ms alone, and {1e3 * together:.2f} ms as one of four.")
    print(f"With its gradient, at the peak: {1e3 * least:.2f} ms.")
