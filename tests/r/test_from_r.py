"""docs/r.md, and the exports as FLCore and icesSAG read them. These need $RSCRIPT, or Rscript on PATH."""

import subprocess
import sys

import pytest

import assess
from tests.exports import cohorts as known
from tests.helpers.manual import blocks
from tests.helpers.r import rscript
from tests.helpers.small import environment

pytestmark = pytest.mark.slow


def need(*packages):
    for name in packages:
        if subprocess.run([rscript(), "-e", f"find.package('{name}')"], capture_output=True).returncode:
            pytest.skip(f"the R package {name} is not installed")


def r(program, folder):
    (folder / "program.R").write_text(program, encoding="utf-8")
    variables = environment(RETICULATE_PYTHON=sys.executable)
    done = subprocess.run([rscript(), "program.R"], cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    need("reticulate", "ggplot2")
    folder = tmp_path_factory.mktemp("page")
    checks = """
stopifnot(
  isTRUE(all.equal(summary$catch, as.vector(tapply(landings$landings, landings$year, sum)))),
  isTRUE(all.equal(subset(slots, slot == "m" & age == 5)$data, rep(0.25, 40))),
  is.character(index$component),
  is.character(result$tables()$parameters$parameter)
)
save(slots, summary, file = "page.RData")
"""
    r(blocks("docs/r.md", "r")[0] + checks, folder)
    return folder


def test_the_page_fits_its_own_landings_and_draws(page):
    assert (page / "ssb.png").stat().st_size > 5000


def test_flcore_gives_the_pages_ssb_and_fbar(page):
    need("FLCore")
    checks = "stopifnot(all.equal(c(ssb(stock)), summary$ssb / 1000), all.equal(c(fbar(stock)), summary$f_bar))"
    r(f'load("page.RData")\n{blocks("docs/r.md", "r")[1]}{checks}', page)


def test_flcore_reads_the_table_and_the_lowestoft_files(tmp_path):
    need("FLCore")
    result = known.simulated(known.by_age(tmp_path / "model"))
    known.export(result, "flr", tmp_path / "stock.csv")
    known.export(result, "lowestoft", tmp_path / "files")
    program = f"""
library(FLCore)
same <- function(ours, known) stopifnot(all.equal(c(ours), rep(known, 10)))
stock <- as.FLStock(read.csv("stock.csv"))
stopifnot(validObject(stock), units(ssb(stock)) == "t", range(stock)["plusgroup"] == 4)
same(ssb(stock), {known.SSB / 1000})
same(computeLandings(stock), {known.LANDED @ known.LANDED_WEIGHT / 1000})
files <- readFLStock("files/index.txt")
same(catch.n(files), c{tuple((known.CAUGHT / 1000).tolist())})
same(landings.n(files), c{tuple((known.CAUGHT * known.KEPT / 1000).tolist())})
same(mat(files), c{tuple(known.MATURE.tolist())})
same(m.spwn(files), rep(0.25, 4))
survey <- readFLIndices("files/survey.dat")[[1]]
same(index(survey), c{tuple(known.INDEX.tolist())})
stopifnot(range(survey)["startf"] == 0.75)
"""
    r(program, tmp_path)


def test_icessag_reads_every_field_of_the_xml(tmp_path):
    """Its reader warns of a name that ICES does not know."""
    need("icesSAG")
    result = assess.fit(assess.load("examples/north-sea-cod"))
    fields = {"StockCode": "cod.27.47d20", "AssessmentYear": 2015, "StockCategory": 1, "ContactPerson": "a & b"}
    fields |= {"Purpose": "Advice", "ModelType": "A", "ModelName": "SAM", "Blim": 118_000, "FMSY": 0.31}
    assess.export(result, "sag", tmp_path / "cod.xml", fields=fields)
    result.tables()["summary"].to_csv(tmp_path / "summary.csv")
    program = """
options(warn = 2)
found <- icesSAG::readSAGxml("cod.xml")
summary <- read.csv("summary.csv")
with(found$info, stopifnot(Blim == 118000, ContactPerson == "a & b", Fage == "2-4", StockSizeUnits == "t"))
with(found$fishdata, stopifnot(
  Year == summary$year,
  all.equal(StockSize, summary$ssb / 1000),
  all.equal(head(FishingPressure, -1), head(summary$f_bar, -1)),
  Low_StockSize < StockSize, StockSize < High_StockSize
))
"""
    r(program, tmp_path)
