"""From a file to a table."""

from collections.abc import Iterable
from pathlib import Path

from assess.errors import InputError, suggest
from assess.io.tables.cells import column_name
from assess.io.tables.delimited import open_delimited
from assess.io.tables.extras import data_rows
from assess.io.tables.rows import gather
from assess.io.tables.table import Table, named_positions
from assess.io.tables.workbook import open_workbook
from assess.io.text import check_file, reading
from assess.spec import limits
from assess.spec.account import Account
from assess.spec.tables import TableOptions

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: Path,
    options: TableOptions | None = None,
    *,
    expect: Iterable[str] = (),
    only_expected: bool = False,
) -> Table:
    """Read a text table or a workbook; the content decides which, not the extension.

    `expect` lists column names that the table may have, which tell its header from the titles above it. With
    `only_expected`, other columns take no memory. A table without rows is an error.
    """
    path, options = Path(path), options or TableOptions()
    renamed = {column_name(ours): column_name(theirs) for ours, theirs in options.columns.items()}
    expected = {column_name(name) for name in expect}
    in_file = (expected - set(renamed)) | set(renamed.values())
    check_file(path, limits.MAX_TABLE_BYTES)
    with reading(path):
        with open(path, "rb") as file:
            is_workbook = file.read(4) in _WORKBOOK_SIGNATURES
        source = (open_workbook if is_workbook else open_delimited)(path, options, in_file)
        headers = [column_name(cell) for cell in source.header]
        names = named_positions(headers, renamed, source.label)
        ignored = [column_name(name) for name in options.ignore]
        for name in set(ignored) - {name for name, _ in names}:
            raise InputError(f"there is no column '{name}' to ignore", source.label, suggest(name, dict(names)))
        # The first column is always read, because totals and footnotes are labelled there.
        wanted = [(name, at) for name, at in names if not only_expected or name in expected or at == 0]
        positions = sorted({position for _, position in wanted} | {0})
        columns, lines = gather(source, positions)
    account = Account(source.label, lines)
    keep = data_rows([headers[position] for position in positions], columns, options.totals, account)
    if not keep.any():
        raise InputError("the table has no rows below its header", source.label, "Add the data, or do not name it.")
    by_position = dict(zip(positions, columns, strict=True))
    named = [
        (name, by_position[position])
        for name, position in wanted
        if headers[position] or name in renamed or any(by_position[position].texts)
    ]
    unloaded = [name for name, position in names if position not in by_position and headers[position]]
    account.columns = (*dict(named), *unloaded)
    account.skip_columns(ignored, "listed in `ignore`")
    table = Table(
        source.label,
        [(name, column) for name, column in named if name not in ignored],
        lines,
        options=options,
        separator=source.separator,
        notes=source.notes,
        headers=[name for name, _ in names],
        account=account,
    )
    return table if keep.all() else table.take(keep)
