"""Stated limits, far above real use. Input past one is refused before memory is set aside for it."""

# Files
MAX_TEXT_BYTES = 100_000_000  # a stock file or a Gadget file
MAX_TABLE_BYTES = 2_000_000_000
MAX_UNPACKED_BYTES = 1_000_000_000  # all members of a zip archive or a workbook
MAX_LINE_LENGTH = 1_000_000  # characters in a line of a table

# Tables
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_TABLE_CELLS = 200_000_000  # rows times the columns that are kept
MAX_SHEET_CELLS = 20_000_000  # the rectangle from A1 to the last filled cell of a sheet
MAX_AGGREGATED_CELLS = 20_000_000  # rows of a table built from hauls
MAX_BINS = 10_000  # length groups of such a table, or classes of an age-length key
MAX_AGE = 500  # of a fish in a sample
MAX_AMOUNT = 1e30  # a count, size or effort in a survey: products of several must not overflow

# A model. Gadget's Icelandic cod has 208 steps and 1,230 cells.
STEPS = 20_000  # time steps in a run, sub-steps included
CELLS = 2_000_000  # stocks x areas x ages x length groups
CELL_STEPS = 100_000_000  # cells x steps: the way back keeps the population of every step
RECORDED_CELLS = 1_500_000_000  # numbers that one run computes
INSTRUCTIONS = 2_000_000  # operations that one run records
FREE_PARAMETERS = 5_000
RANDOM_EFFECTS = 100_000
INNER_CELLS = 30_000_000  # of the band of the Hessian in the random effects
FORMULA_DEPTH = 100  # brackets within brackets, and formulas that name formulas
FORMULA_CHARACTERS = 20_000
LENGTH_GROUPS = 5_000  # on one grid
LONGEST_JUMP = 100  # length groups that a fish can grow in one step
FITS = 1_000_000  # in one bootstrap or study
RECTANGLES = 1_000  # of one stock's diffusion
