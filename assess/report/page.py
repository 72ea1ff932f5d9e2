"""report.html: one file, with no script and nothing to fetch."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import resources
from itertools import groupby
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from assess.batch import Failure, available_cores, local, run_batch
from assess.io.output import Addition, add_files, check_output, csv_text, safe_name
from assess.io.ownership import PAGE
from assess.model.view import View
from assess.report import overview
from assess.report.canvas import Chart, Part, Parts, quietly
from assess.report.contents import One, Results, digest_of, sections, sources_of
from assess.results.rendering import as_html
from assess.results.tables import Table

_Drawn = dict[str, object]  # a figure as the template takes it
_MOST_CELLS = 6000  # of a table of numbers that the page carries beside its figure
_WORTH_A_PROCESS = 6  # figures


def write_report(
    results: Results, path: str | os.PathLike[str], *, truth: One | None = None, jobs: int | None = None
) -> Path:
    """Write the page of a result, or one that compares several. A folder as `path` stands for report.html in it.

    On Linux, figures are drawn in `jobs` processes. One that cannot be drawn is left out, with a warning that the page
    repeats.
    """
    path, sources = page_path(path), sources_of(results, truth)
    addition = Addition("page", digest_of(sources))
    check_output(path.parent, [path.name], addition=addition)
    add_files(path.parent, {path.name: drawn(sources, jobs)}, addition)
    return path


def page_path(path: str | os.PathLike[str]) -> Path:
    return Path(path) if Path(path).suffix.lower() in (".html", ".htm") else Path(path, PAGE)


def drawn(sources: list[View], jobs: int | None) -> bytes:
    problems: list[str] = []
    with quietly():
        page = _page(sources, problems, jobs)
    for problem in problems:
        warnings.warn(problem, stacklevel=3)
    return page.encode(errors="replace")


@contextmanager
def _spared(what: str, problems: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        problems.append(_lacking(what, f"{type(error).__name__}: {error}"))


def _lacking(what: str, fault: str) -> str:
    return f"The report lacks {what}, because of a fault in assess ({fault})."


def _page(sources: list[View], problems: list[str], jobs: int | None) -> str:
    openings = []
    for source in sources:
        opening = {"source": source, "attention": overview.attention(source), "origin": overview.origin(source)}
        with _spared("the state of the stock", problems):
            opening |= {"cards": overview.state(source), "words": overview.state_in_words(source)}
        openings.append(opening)
    parts = [(title, _parts(title, makers, problems)) for title, makers in sections(sources)]
    figures = iter(_figures([part for _, own in parts for part in own if isinstance(part, Chart)], jobs))
    filled = [(title, _blocks(own, figures, problems)) for title, own in parts]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    files = resources.files(__package__)
    return environment.from_string(files.joinpath("page.html").read_text("utf-8")).render(
        title=sources[0].title if len(sources) == 1 else "Comparison",
        several=len(sources) > 1,
        openings=openings,
        sections=[(title, blocks) for title, blocks in filled if blocks],
        problems=problems,
        css=files.joinpath("page.css").read_text("utf-8"),
    )


def _parts(title: str, makers: list[Callable[[], Parts]], problems: list[str]) -> list[Part]:
    parts: list[Part] = []
    for maker in makers:
        with _spared(f"a part of '{title}'", problems):
            parts.extend(maker())
    return parts


def _blocks(
    parts: list[Part], figures: Iterator[_Drawn | Failure], problems: list[str]
) -> list[tuple[str, list[object]]]:
    """The parts of a section as the template takes them, with neighbours of one kind together."""
    blocks: list[tuple[str, object]] = []
    for part in parts:
        if isinstance(part, Table):
            with _spared(f"the table '{part.title}'", problems):
                blocks.append(("tables", as_html(part)))
        elif not isinstance(part, Chart):
            blocks.append(("text", part))
        elif isinstance(figure := next(figures), Failure):
            problems.append(_lacking(f"the figure '{part.title}'", figure.message))
        else:
            blocks.append(("figures", figure | {"chart": part}))
    return [(kind, [item for _, item in items]) for kind, items in groupby(blocks, key=lambda block: block[0])]


def _figures(charts: list[Chart], jobs: int | None) -> list[_Drawn | Failure]:
    """Only forked workers draw. A spawned one would have to import matplotlib and receive the whole result first."""
    jobs = min(jobs or available_cores(), 1 + len(charts) // _WORTH_A_PROCESS) if local.START_METHOD == "fork" else 1
    tasks = {str(position): position for position in range(len(charts))}
    return list(run_batch(_figure, charts, tasks, jobs=jobs, progress=False).values())


def _figure(charts: list[Chart], position: int) -> _Drawn:
    chart = charts[position]
    canvas, content = FigureCanvasAgg(chart()), io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    _with_palette(image).save(content, "png", compress_level=4)
    numbers = csv_text(chart.table).encode(errors="replace") if chart.table.size <= _MOST_CELLS else b""
    return {
        "size": list(image.size),
        "png": base64.b64encode(content.getvalue()).decode(),
        "csv": base64.b64encode(numbers).decode(),
        "file": f"{safe_name(chart.name)}.csv",
    }


def _with_palette(image: Image.Image) -> Image.Image:
    """In 256 colours, which makes the page a third of the size."""
    image = image.quantize(method=Image.Quantize.FASTOCTREE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 252] = 255  # white is pooled with its neighbours, and would come out grey
    image.putpalette(palette.ravel().tolist())
    return image
