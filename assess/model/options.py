"""The options of the jobs that write a model's input."""

from __future__ import annotations

from dataclasses import MISSING, dataclass

from assess.options import FilePath, OfModel, Options, option


@dataclass(frozen=True)
class InitOptions(Options):
    example: str = option("cod", "The example: cod, north-sea-cod, pacific-hake, ecosystem, lingcod, studies or mse.")


@dataclass(frozen=True, kw_only=True)
class OfForeignModel(OfModel):
    state_space: bool | None = option(
        None,
        "For Lowestoft files: SAM's model, or a separable one. Default: SAM's, if its model.cfg is there.",
        flags=["--state-space/--separable"],
    )


@dataclass(frozen=True)
class ConvertOptions(OfForeignModel):
    folder: FilePath = option(MISSING, "The folder to write.")  # type: ignore[assignment]
