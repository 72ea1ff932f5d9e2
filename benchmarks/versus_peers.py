"""SAM, Stock Synthesis and assess side by side, each with standard errors: python benchmarks/versus_peers.py

$RSCRIPT names the Rscript of an R that has SAM's package stockassessment, and $SS3 Stock Synthesis's program. Without
one, only our times are shown. The two sides take turns on one core, and the medians of their rounds count.

SAM's models are the folders of Lowestoft files, each with its model.cfg, in --sam-models or $SAM_MODELS. Without those
it is examples/north-sea-cod, which is also SAM's own example. Stock Synthesis's are read from ../shared/synthesis,
without their .par files, so that both sides start from the control file's values.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code

import argparse
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median

import assess

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE, SYNTHESIS = ROOT / "examples/north-sea-cod", ROOT.parent / "shared/synthesis"
RSCRIPT, SS3 = (name and os.path.abspath(shutil.which(name) or name) for name in map(os.getenv, ("RSCRIPT", "SS3")))
# For each line of its input it fits the model in that folder, and prints the seconds of sam.fit and the objective.
SAM = """
suppressMessages(library(stockassessment))
model <- function(folder) {
  if (!file.exists(file.path(folder, "model.cfg"))) {
    data(nscodData, nscodConf)
    return(list(data = nscodData, conf = nscodConf))
  }
  read <- function(name) read.ices(file.path(folder, paste0(name, ".dat")))
  files <- c(surveys = "survey", residual.fleets = "cn", prop.mature = "mo", stock.mean.weight = "sw",
             catch.mean.weight = "cw", dis.mean.weight = "dw", land.mean.weight = "lw", natural.mortality = "nm",
             prop.f = "pf", prop.m = "pm", land.frac = "lf")
  data <- do.call(setup.sam.data, lapply(files, read))
  list(data = data, conf = loadConf(data, file.path(folder, "model.cfg"), patch = TRUE))
}
input <- file("stdin", "r")
while (length(folder <- readLines(input, 1))) {
  own <- model(folder)
  start <- defpar(own$data, own$conf)
  seconds <- system.time(fit <- sam.fit(own$data, own$conf, start, silent = TRUE), gcFirst = FALSE)[["elapsed"]]
  cat("\\nFITTED", seconds, format(fit$opt$objective, digits = 12), "\\n")
  flush(stdout())
}
"""


def whole(command, folder, given=""):
    """The seconds of a process, and what it printed."""
    start = time.perf_counter()
    done = subprocess.run(command, cwd=folder, input=given, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RuntimeError(f"{command[0]} ended with {done.returncode}: {(done.stderr or done.stdout)[-500:]}")
    return time.perf_counter() - start, done.stdout


@contextmanager
def copy_of(model):
    with tempfile.TemporaryDirectory() as scratch:
        left_out = shutil.ignore_patterns("*.par", "*.sso")
        folder = shutil.copytree(model, Path(scratch, model.name), ignore=left_out, copy_function=shutil.copyfile)
        folder.chmod(0o700)
        yield folder


def our_command(model):
    with copy_of(model) as folder:
        arguments = ["fit", folder.name, "--no-report", "--jobs", "1", "--json", "-o", "result"]
        seconds, printed = whole([sys.executable, "-m", "assess", *arguments], folder.parent)
    return seconds, json.loads(printed)["objective"]


def our_function(model):
    start = time.perf_counter()
    result = assess.fit(assess.load(model), jobs=1)
    return time.perf_counter() - start, result.objective


def synthesis_command(model):
    with copy_of(model) as folder:
        seconds, _ = whole([SS3], folder)
        head = next(folder.glob("*.par")).read_text()
        if not any(folder.glob("*.std")):
            print(f"Stock Synthesis found no standard errors for {model.name}", file=sys.stderr)
    return seconds, float(re.search(r"Objective function value = *(\S+)", head)[1])


def fitted(lines):
    found = next((line.split()[1:] for line in lines if line.startswith("FITTED")), None)
    if found is None:
        raise RuntimeError("SAM gave no fit")
    return tuple(map(float, found))


def sam_command(script, model):
    seconds, printed = whole([RSCRIPT, script], script.parent, f"{model}\n")
    return seconds, fitted(printed.splitlines())[1]


def sam_function(process, model):
    print(model, file=process.stdin, flush=True)
    return fitted(process.stdout)


def compare(label, theirs, ours, model, rounds):
    """Print a row. Each side is a function that gives its seconds and its objective; `theirs` may be None."""
    try:
        turns = [[side(model) for side in (ours, theirs) if side] for _ in range(rounds)]
    except RuntimeError as error:
        print(f"| {model.name}, {label} | failed: {' '.join(str(error).split())} |", flush=True)
        return
    (own, value), *peer = [(median(seconds for seconds, _ in side), side[-1][1]) for side in zip(*turns, strict=True)]
    other = [f"{peer[0][0]:.2f}", f"{peer[0][0] / own:.1f}", f"{peer[0][1]:.4f}"] if peer else ["", "", ""]
    print(f"| {model.name}, {label} | {other[0]} | {own:.2f} | {other[1]} | {other[2]} | {value:.4f} |", flush=True)


def versus_sam(models, rounds):
    with tempfile.TemporaryDirectory() as scratch:
        (script := Path(scratch, "fit.R")).write_text(SAM)
        for model in models:
            compare("whole command", RSCRIPT and partial(sam_command, script), our_command, model, rounds)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        process = RSCRIPT and subprocess.Popen([RSCRIPT, script], **pipes)
        theirs = process and partial(sam_function, process)
        for side in filter(None, (theirs, our_function)):
            side(models[0])  # each side loads its libraries in a first fit
        for model in models:
            compare("in a running process", theirs, our_function, model, rounds)
        if process:
            process.communicate()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help="sam, synthesis, or the names of some models; default: all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--sam-models", type=Path, default=os.getenv("SAM_MODELS"))
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    def chosen(peer, models):
        return [own for own in models if own.is_dir() and (not options.names or {peer, own.name} & {*options.names})]

    folder = options.sam_models
    of_sam = chosen("sam", sorted(own.parent for own in folder.resolve().glob("*/model.cfg")) if folder else [EXAMPLE])
    our_command(EXAMPLE)  # anything that must be compiled
    print("| model | peer, seconds | ours | ratio | the peer's objective | ours |\n" + "|---" * 6 + "|")
    if of_sam:
        versus_sam(of_sam, options.rounds)
    for model in chosen("synthesis", [SYNTHESIS / name for name in ("simple", "hake", "flathead-sole")]):
        compare("whole command", SS3 and synthesis_command, our_command, model, options.rounds)


if __name__ == "__main__":
    main()
