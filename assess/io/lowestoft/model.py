"""A folder of Lowestoft files as a specification: SAM's model, or a separable one."""

from pathlib import Path

from assess.io.lowestoft.catches import with_whole_catch
from assess.io.lowestoft.draft import Draft
from assess.io.lowestoft.files import read_matrix, read_surveys
from assess.io.lowestoft.folder import files_of, require
from assess.io.lowestoft.sam_settings import Settings, settings_file
from assess.io.lowestoft.separable import separable_model
from assess.io.lowestoft.state_space import state_space_model
from assess.spec.specification import Specification
from assess.spec.stockfile import FORMAT

_NEEDED = ("catch_weight", "stock_weight", "mortality", "maturity", "surveys")


def read_lowestoft(path: Path, state_space: bool | None = None) -> Specification:
    found, folder = files_of(path), path if path.is_dir() else path.parent
    given = {kind: read_matrix(file, found.warnings) for kind, file in found.tables.items()}
    read = with_whole_catch(given, found, folder)
    require(_NEEDED, [*read, *(["surveys"] if found.surveys else [])], folder)
    surveys = [survey for file in found.surveys for survey in read_surveys(file, found.warnings)]
    files, stated = [*found.tables.values(), *found.surveys], settings_file(folder)
    catch, tables = read["catch"], [survey.table for survey in surveys]
    last = max(table.years[-1] for table in (catch, *tables))
    if state_space or (state_space is None and stated):
        biology = [read[kind] for kind in ("mortality", "stock_weight", "maturity")]
        first = max(min(table.years[0] for table in (catch, *tables)), *[table.years[0] for table in biology])
        ages = [age for table in (catch, *tables) for age in table.ages if table.ages[0] >= 0]
        draft = Draft(read, surveys, range(min(first, catch.years[0]), last + 1), range(min(ages), max(ages) + 1))
        content = state_space_model(draft, Settings(stated, draft).checked(files))
    else:
        draft = Draft(read, surveys, range(catch.years[0], min(last, catch.years[-1] + 1) + 1), catch.ages)
        content = separable_model(draft, Settings(stated, draft).stated_f_ages())
    if "retention" in read and "retention" not in given:
        parts = [given[kind] for kind in ("landed_numbers", "discard_numbers") if kind in given]
        draft.accounts |= {("files", own.label): own.account() for own in parts}
    return Specification(
        folder.resolve().name,
        {"format": FORMAT, "time": {"years": [draft.years[0], draft.years[-1]]}, **content},
        {(): str(folder)},
        draft.tables,
        files=(*files, *filter(None, [found.index, stated])),
        notes=tuple(dict.fromkeys([*found.notes, *draft.notes])),
        warnings=tuple(dict.fromkeys([*found.warnings, *draft.warnings])),
        accounts=draft.accounts,
    )
