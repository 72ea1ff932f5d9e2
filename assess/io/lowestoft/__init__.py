"""Lowestoft (VPA suite) files, or a saved fit of SAM, as a specification: SAM's model, or a separable one."""

from dataclasses import replace
from pathlib import Path

from assess.errors import InputError, Problems
from assess.io.lowestoft.draft import LowestoftDraft, with_whole_catch
from assess.io.lowestoft.folder import covering, files_of, has_catch_at_age, read_matrix, read_surveys, require
from assess.io.lowestoft.sam_fit import DATA_FILE, WRITE_IT, SavedFit
from assess.io.lowestoft.sam_model import state_space_model
from assess.io.lowestoft.sam_scripts import changes_in_r
from assess.io.lowestoft.sam_settings import Entries, SamSettings, settings_file
from assess.io.lowestoft.separable import separable_model
from assess.spec.section import Document
from assess.spec.specification import Specification
from assess.spec.stockfile import FORMAT

__all__ = ["FORMAT", "is_lowestoft", "read_lowestoft"]

_NEEDED = ("catch_weight", "stock_weight", "mortality", "maturity", "surveys")
_OF_R = (".rdata", ".rda", ".rds")


def is_lowestoft(path: Path) -> bool:
    """Whether `read_lowestoft` reads this, or can say how to."""
    return (path / DATA_FILE).is_file() or path.suffix.lower() in _OF_R or has_catch_at_age(path)


def read_lowestoft(path: Path, state_space: bool | None = None) -> Specification:
    if path.is_file() and path.suffix.lower() in _OF_R:
        raise InputError("a file of R is not read as a model", str(path), f"If it holds a fit of SAM, {WRITE_IT}")
    return _saved_fit(path, state_space) if (path / DATA_FILE).is_file() else _plain_files(path, state_space)


def _saved_fit(folder: Path, state_space: bool | None) -> Specification:
    if state_space is False:
        raise InputError("a saved fit of SAM has no separable model", str(folder), "Leave out --separable.")
    fit = SavedFit(folder)
    draft, settings = fit.read()
    draft.files = fit.files
    if has_catch_at_age(folder):
        draft.warn("file-not-used", f"{folder} holds a saved fit of SAM, so the Lowestoft files in it are not used.")
    spec = _specification(draft, folder, state_space_model(draft, settings, fit))
    return replace(spec, reference=fit.reference(draft.years, draft.start_values))


def _plain_files(path: Path, state_space: bool | None) -> Specification:
    found, folder = files_of(path), path if path.is_dir() else path.parent
    given = {kind: read_matrix(file, found) for kind, file in found.tables.items()}
    read = with_whole_catch(given, found, folder)
    require(_NEEDED, [*read, *(["surveys"] if found.surveys else [])], folder)
    surveys = [survey for file in found.surveys for survey in read_surveys(file, found)]
    files, stated = [*found.tables.values(), *found.surveys], settings_file(folder)
    files += filter(None, [found.index, stated])
    catch, tables = read["catch"], [survey.table for survey in surveys]
    last, problems = max(table.years[-1] for table in (catch, *tables)), Problems()
    for change in changes_in_r(folder, files):
        if state_space is False:
            found.warn("script-not-run", f"{change}, and the separable model is made without that.")
        else:
            problems.found.append(change)
    if problems.found:
        problems.add(f"The plain files lack what that code does, so they would give another model. {WRITE_IT}")
    if state_space or (state_space is None and stated):
        biology = [read[kind] for kind in ("mortality", "stock_weight", "maturity")]
        first = max(min(table.years[0] for table in (catch, *tables)), *[table.years[0] for table in biology])
        ages = covering([table.ages for table in (catch, *tables) if table.ages[0] >= 0])
        draft = LowestoftDraft(read, surveys, range(min(first, catch.years[0]), last + 1), ages)
        content = state_space_model(draft, SamSettings(Entries(stated), draft).checked(problems), None)
    else:
        problems.raise_any()
        draft = LowestoftDraft(read, surveys, range(catch.years[0], min(last, catch.years[-1] + 1) + 1), catch.ages)
        content = separable_model(draft, SamSettings(Entries(stated), draft).stated_f_ages())
    if "retention" in read and "retention" not in given:
        parts = [given[kind] for kind in ("landed_numbers", "discard_numbers") if kind in given]
        draft.accounts += [own.account() for own in parts]
    draft.files, draft.remarks = files, found.remarks + draft.remarks
    return _specification(draft, folder, content)


def _specification(draft: LowestoftDraft, folder: Path, content: Document) -> Specification:
    time = {"years": [draft.years[0], draft.years[-1]]}
    return draft.specification(folder.resolve().name, folder, {"time": time} | content)
