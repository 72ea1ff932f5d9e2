"""The result of a strategy evaluation."""

from pathlib import Path

import pandas as pd

from assess.io.results import write_dataset
from assess.model.result import Result


class Evaluation(Result):
    """`dataset` has every replicate's years, and the performance by operating model, procedure and term."""

    inputs: tuple[Path, ...] = ()

    def tables(self) -> dict[str, pd.DataFrame]:
        def plain(name: str) -> str:
            return "operating_model" if name == "case" else name.removeprefix("term_").removeprefix("yearly_")

        return {name: table.rename(columns=plain) for name, table in super().tables().items()}

    def write_files(self, folder: Path) -> None:
        super().write_files(folder)
        write_dataset(self.dataset, folder / "mse.nc")
