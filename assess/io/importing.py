"""What the importers of other programs' models share: a reader of words, and the draft of a stock file."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, NoReturn

from assess.errors import InputError
from assess.io.text import read_text
from assess.results.remarks import RemarkLog
from assess.spec.account import Account
from assess.spec.section import Document
from assess.spec.section import Path as KeyPath
from assess.spec.specification import Setting, Specification
from assess.spec.stockfile import FORMAT
from assess.spec.tables import Rows

MARGINAL = "negative log likelihood"  # among another program's scores, the label of a whole marginal likelihood
Lines = list[tuple[int, list[str]]]  # the number and the words of each line that has any


def read_lines(path: Path, comment: str, split: Callable[[str], list[str]] = str.split) -> Lines:
    """The words of a file, without the comments that start with the sign `comment`."""
    lines = enumerate(read_text(path).split("\n"), 1)
    return [(number, words) for number, line in lines if (words := split(line.partition(comment)[0]))]


def as_number(word: str) -> float:
    """The finite number that a word spells, or else NaN."""
    try:
        number = float(word)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


class WordStream:
    """The words of a file, taken one by one. `line` is that of the last word taken, and is named in errors."""

    end_cause, end_remedy = "the file ends before {}", "Add it."

    def __init__(self, label: str, lines: Lines) -> None:
        self.label, self._lines = label, lines
        self._line = self._word = 0
        self.line = lines[0][0] if lines else 1

    def __bool__(self) -> bool:
        return self._line < len(self._lines)

    @property
    def where(self) -> str:
        return f"{self.label}, line {self.line}"

    def fail(self, cause: str, remedy: str = "Correct it.", line: int | None = None) -> NoReturn:
        raise InputError(cause, f"{self.label}, line {line or self.line}", remedy)

    def peek(self) -> str:
        """The next word in lower case, without taking it."""
        return self._lines[self._line][1][self._word].lower() if self else ""

    def word(self, wanted: str = "a word") -> str:
        """Take the next word. `wanted` describes it in the error at the end of the file."""
        if not self:
            self.fail(self.end_cause.format(wanted), self.end_remedy)
        self.line, words = self._lines[self._line]
        word = words[self._word]
        self._line, self._word = (self._line + 1, 0) if self._word + 1 == len(words) else (self._line, self._word + 1)
        return word

    def lines(self) -> Lines:
        """The lines that are not yet taken whole."""
        return self._lines[self._line :]


class Placed(Document):
    """A section of a draft that knows the file and line of itself and of its keys."""

    def __init__(self, where: str, **content: object) -> None:
        super().__init__({key: item for key, item in content.items() if item is not None})
        self.where, self.places = where, dict[str, str]()

    def put(self, key: str, item: object, words: WordStream, default: object = None) -> None:
        """Set a key to what was just read, unless that is the stock file's default."""
        if default is None or item != default:
            self[key], self.places[key] = item, words.where


def one_or_each(axis: str, values: Mapping[str, object]) -> object:
    """The entry for a value that is given for each stock or step: a single value if they are all equal."""
    first = next(iter(values.values()))
    return first if all(value == first for value in values.values()) else {axis: values}


class InlineTable(NamedTuple):
    """Rows that stand in a draft where a stock file names a file. `options` go beside that name."""

    rows: Rows
    options: Mapping[str, object] = {}
    account: Account | None = None


class Draft(RemarkLog):
    """A stock file that an importer is writing. Its content may hold `Placed` sections and `InlineTable`s, and an entry
    that is None is left out.
    """

    def __init__(self) -> None:
        super().__init__()
        self.files: list[Path] = []
        self.accounts: list[Account] = []
        self.start_values: dict[str, Setting] = {}
        self._tables: dict[KeyPath, InlineTable] = {}
        self._places: dict[KeyPath, str] = {}

    def specification(self, name: str, source: Path, content: Document) -> Specification:
        self._places[()] = str(source)
        document = self._section({"format": FORMAT} | content, ())
        paths = {table.account: path for path, table in self._tables.items()}
        return Specification(
            name,
            document,
            self._places,
            {path: table.rows for path, table in self._tables.items()},
            settings=self.start_values,
            files=tuple(self.files),
            notes=self.texts("note"),
            warnings=self.texts("warning"),
            accounts={paths.get(account, ("files", n)): account for n, account in enumerate(self.accounts)},
        )

    def _section(self, section: Document, path: KeyPath) -> Document:
        if isinstance(section, Placed):
            self._places |= {(*path, key): place for key, place in section.places.items()}
            self._places.setdefault(path, section.where)
        return {key: self._entry(item, (*path, key)) for key, item in section.items() if item is not None}

    def _entry(self, item: object, path: KeyPath) -> object:
        """An entry as the stock file holds it."""
        if isinstance(item, InlineTable):
            self._tables[path] = item
            return self._section({"file": item.rows.label, **item.options}, path)
        if isinstance(item, list | tuple):
            return [self._entry(part, (*path, position)) for position, part in enumerate(item)]
        return self._section(item, path) if isinstance(item, dict) else item
