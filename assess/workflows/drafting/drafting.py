"""From raw tables to a stock file that is ready to fit."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from assess.io.output import check_output, result_folder, write_csv, write_file
from assess.model.files import write_schema
from assess.model.loading import check_model_folder
from assess.model.model import Model, load
from assess.options import FilePath, job
from assess.results.tables import Table, as_text
from assess.spec.specification import Specification
from assess.workflows.drafting.data import RawData
from assess.workflows.drafting.options import DraftOptions
from assess.workflows.drafting.stock_file import DraftedFile
from assess.workflows.drafting.trials import choices_for


class DraftedModel(Model):
    """A model with the `text` of its stock file, what its `tables` were taken for, and the `structures` tried."""

    def __init__(self, spec: Specification, text: str, tables: dict[str, str], structures: pd.DataFrame) -> None:
        super().__init__(spec)
        self.text, self.tables, self.structures = text, tables, structures

    def _parts(self) -> Iterator[Table | str]:
        stocks, years = self.spec.file.stocks, self.spec.years
        yield from (f"{label}: {meaning}" for label, meaning in self.tables.items())
        if len(self.structures):
            table = self.structures.rename_axis("structure").reset_index().round(1)
            caption = "Excess is the deviance of samples that were left out, over that of the best structure."
            yield Table("Trial fits", caption, table)
        ages = "{} to {}".format(*next(iter(stocks.values())).ages)
        sexes = "two sexes" if len(stocks) > 1 else "one stock"
        span = f"{years[0]} to {years[-1]}"
        yield f"\nThe model has {sexes} of ages {ages}, the years {span}, and {len(self.free)} parameters."

    def summary(self) -> str:
        """What was read, tried and drafted."""
        return as_text(self._parts())


@job(DraftOptions)
def draft(tables: FilePath, options: DraftOptions) -> DraftedModel:
    """Draft a stock file from hauls, fish, landings, strata, indices and compositions. docs/draft.md has the rules.

    Parameters
    ----------
    tables : path
        A folder of tables, workbooks and DATRAS files, or one workbook.

    Returns
    -------
    Model
        Ready to fit. Its `text` is the stock file, which gives the reason for each choice.

    Examples
    --------
    >>> _ = assess.scenario("flatfish", years=25, burn_in=5).save("simulated")
    >>> model = assess.draft("simulated/data", "drafted", mortality=0.1, length_weight=(9.6e-6, 3), choose=False)
    >>> sorted(model.spec.file.fleets)
    ['fishery', 'survey']
    """
    source, folder = Path(tables), None if options.output is None else Path(options.output)
    stock_file = DraftedFile(RawData(source, options), options)
    inputs = sorted(source.iterdir()) if source.is_dir() else [source]
    if folder:
        check_model_folder(folder)
        check_output(folder, ["model.toml", *stock_file.files], keep=inputs)
    choices, structures = choices_for(stock_file)
    text = stock_file.text(choices)
    if folder:
        with result_folder(folder, keep=inputs) as staging:
            (staging / "data").mkdir()
            for name, table in stock_file.files.items():
                write_csv(table, staging / name)
            write_file(staging / "model.toml", text)
            write_schema(staging)
    spec, remarks = load(folder or stock_file.document(choices)).spec, [*stock_file.data.remarks, *stock_file.remarks]
    warnings, notes = ([own for own in remarks if own.level == level] for level in ("warning", "note"))
    spec = replace(spec, warnings=(*warnings, *spec.warnings), notes=(*notes, *spec.notes))
    return DraftedModel(spec, text, dict(stock_file.data.taken), structures)
