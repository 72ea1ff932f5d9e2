"""A folder of files in the Lowestoft (VPA suite) format as a specification: SAM's model, or a separable one."""

from pathlib import Path

from assess.io.lowestoft.draft import LowestoftDraft, with_whole_catch
from assess.io.lowestoft.folder import covering, files_of, is_lowestoft, read_matrix, read_surveys, require
from assess.io.lowestoft.models import separable_model, state_space_model
from assess.io.lowestoft.sam_settings import SamSettings, settings_file
from assess.spec.specification import Specification
from assess.spec.stockfile import FORMAT

__all__ = ["FORMAT", "is_lowestoft", "read_lowestoft"]

_NEEDED = ("catch_weight", "stock_weight", "mortality", "maturity", "surveys")


def read_lowestoft(path: Path, state_space: bool | None = None) -> Specification:
    found, folder = files_of(path), path if path.is_dir() else path.parent
    given = {kind: read_matrix(file, found) for kind, file in found.tables.items()}
    read = with_whole_catch(given, found, folder)
    require(_NEEDED, [*read, *(["surveys"] if found.surveys else [])], folder)
    surveys = [survey for file in found.surveys for survey in read_surveys(file, found)]
    files, stated = [*found.tables.values(), *found.surveys], settings_file(folder)
    catch, tables = read["catch"], [survey.table for survey in surveys]
    last = max(table.years[-1] for table in (catch, *tables))
    if state_space or (state_space is None and stated):
        biology = [read[kind] for kind in ("mortality", "stock_weight", "maturity")]
        first = max(min(table.years[0] for table in (catch, *tables)), *[table.years[0] for table in biology])
        ages = covering([table.ages for table in (catch, *tables) if table.ages[0] >= 0])
        draft = LowestoftDraft(read, surveys, range(min(first, catch.years[0]), last + 1), ages)
        content = state_space_model(draft, SamSettings(stated, draft).checked(files))
    else:
        draft = LowestoftDraft(read, surveys, range(catch.years[0], min(last, catch.years[-1] + 1) + 1), catch.ages)
        content = separable_model(draft, SamSettings(stated, draft).stated_f_ages())
    if "retention" in read and "retention" not in given:
        parts = [given[kind] for kind in ("landed_numbers", "discard_numbers") if kind in given]
        draft.accounts += [own.account() for own in parts]
    draft.files, draft.remarks = [*files, *filter(None, [found.index, stated])], found.remarks + draft.remarks
    time = {"years": [draft.years[0], draft.years[-1]]}
    return draft.specification(folder.resolve().name, folder, {"time": time} | content)
