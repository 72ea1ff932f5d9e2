"""The one reader for every table, whoever saved it and however."""

from assess.io.tables.reader import read_table
from assess.io.tables.table import InputTable
from assess.spec.tables import TableFile, TableOptions

__all__ = ["InputTable", "TableFile", "TableOptions", "read_table"]
