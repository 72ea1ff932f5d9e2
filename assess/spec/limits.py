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
