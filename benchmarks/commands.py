"""Times every command, and its Python function, on every kind of model, small and about ten times larger.

    python benchmarks/commands.py                  the everyday commands on all models, and the others on a small one
    python benchmarks/commands.py --all            every command on all models, which takes half an hour or more
    python benchmarks/commands.py fit "^project"   the rows whose "COMMAND, KIND" one of these patterns matches

A command is a new process, with all the cores. Its function is called in a process that has already done its imports,
and loads the model but writes nothing. inputs.py has the models; those of Gadget and Stock Synthesis need ../shared.
It runs on Linux and macOS.
"""

import argparse
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
MODELS = ("by-length", "by-age", "state-space", "gadget", "synthesis")
LONGEST_CALL = 8.0  # seconds. The function of a slower command takes about as long, and is not called


class Case(NamedTuple):
    """MODEL stands for the model and its parameter file. A default run has the case on the `default` kinds alone."""

    name: str
    command: str
    call: str = ""
    kinds: tuple[str, ...] = MODELS
    default: tuple[str, ...] = ("by-length",)
    everyday: bool = False  # whether a default run has it on all its kinds, in both sizes


def everyday(name, command, call, kinds=MODELS):
    return Case(name, command, call, kinds, kinds, everyday=True)


def only(kind, name, command, call=""):
    return Case(name, command, call, (kind,), (kind,))


LIFE = "--growth 125,0.15,-0.35 --mortality 0.2 --capture-age 3"
LIFE_CALL = "{'linf': 125, 'k': 0.15, 't0': -0.35}, mortality=0.2, capture_age=3"
CASES = [
    only("none", "the very first `fit examples/cod`, with report", f"fit {shlex.quote(str(ROOT / 'examples/cod'))}"),
    only("none", "`--help`", "--help"),
    everyday("`check`", "check MODEL", "load(MODEL)"),
    everyday("`fit`", "fit MODEL --no-report -o fit", "fit(assess.load(MODEL))"),
    everyday("`report`", "report fit", "report.write_report('fit', 'page.html')"),
    everyday("`reference-points`", "reference-points fit", "reference_points('fit', first_capture=False)"),
    Case("`project`", "project fit --no-report", "project('fit')", default=MODELS),
    Case(
        "`project`, 50 years under a rule",
        "project fit --years 50 --rule ices:f=f01,trigger=b_loss --recruits curve --no-report -o long",
        "project('fit', 'ices:f=f01,trigger=b_loss', years=50, recruits='curve')",
        default=("by-age",),
    ),
    Case("`simulate`", "simulate MODEL", "load(MODEL).simulate()"),
    Case("`convert`", "convert MODEL -o converted", "convert(assess.load(MODEL), 'copy')", default=("synthesis",)),
    Case("`export --to xlsx`", "export fit --to xlsx -o one.xlsx", "export('fit', to='xlsx', path='two.xlsx')"),
    Case("`compare`", "compare fit last-year", "report.write_report(['fit', 'last-year'], 'two.html')"),
    Case("`update`", "update last-year MODEL --no-report", "update('last-year', assess.load(MODEL))"),
    Case("`bootstrap -n 20`", "bootstrap fit -n 20 --no-report", "bootstrap('fit', 20)"),
    Case("`bootstrap -n 20 --jobs 1`", "bootstrap fit -n 20 --no-report --jobs 1 -o alone"),
    Case("`diagnose`", "diagnose fit --no-report", "diagnose('fit')", default=("by-age",)),
    Case("`precision`", "precision fit --no-report", "precision('fit')", default=("by-length", "synthesis")),
    Case(
        "`sample`, 2 chains of 100 + 100",
        "sample fit -n 100 --warmup 100 --chains 2 --no-report",
        "sample('fit', 100, warmup=100, chains=2)",
        default=("by-age",),
    ),
    Case(
        "`scenario`, 8 more years",
        "scenario fit --set future.years=8 --no-report",
        "scenario('fit', future={'years': 8})",
    ),
    Case("`mse`, 2 futures of 4 years", "mse plan.toml --no-report", "mse('plan.toml')", default=("by-age",)),
    only("by-length", "`aggregate`", "aggregate MODEL -o tables", "aggregate('model')"),
    only(
        "by-length",
        "`draft`",
        "draft model/data --mortality 0.1 --length-weight 9.6e-6,3 --landings-unit kg -o drafted",
        "draft('model/data', mortality=0.1, length_weight=(9.6e-6, 3), landings_unit='kg')",
    ),
    only("by-length", "`study`, 2 fits", "study study.toml --no-report", "study('study.toml')"),
    only(
        "fish", "`growth fit`", "growth fit whole.csv --minimum 29.5 -o curve", "growth.fit('whole.csv', minimum=29.5)"
    ),
    only("fish", "`growth block`", "growth block curve --stock cod", "growth.load_result('curve').stock_block('cod')"),
    only(
        "fish",
        "`growth sweep`",
        "growth sweep all.csv --minima 30:40:5",
        "growth.sweep_limits('all.csv', minima=[30, 35, 40])",
    ),
    only(
        "fish",
        "`growth compare`",
        "growth compare all.csv --selectivity logistic:slope=0.1,l50=40",
        "growth.compare_corrections('all.csv', selectivity=assess.growth.Logistic(slope=0.1, l50=40))",
    ),
    only("fish", "`growth taylor`", "growth taylor all.csv", "growth.fit_taylor('all.csv')"),
    only(
        "fish",
        "`growth catalano`",
        "growth catalano survey.csv --landings landings.csv --fishery-lengths lengths.csv --length-weight 1e-5,3",
        "growth.fit_catalano('survey.csv', landings='landings.csv', fishery_lengths='lengths.csv', "
        "length_weight=(1e-5, 3))",
    ),
    only(
        "fish", "`growth bayes`", "growth bayes all.csv --by year -o bayes", "growth.fit_bayes('all.csv', by=['year'])"
    ),
    only(
        "fish",
        "`growth drivers`",
        "growth drivers bayes ocean.csv --driver temperature",
        "growth.redundancy_analysis('bayes', drivers='ocean.csv', columns=['temperature'])",
    ),
    only("none", "`growth sample`", "growth sample --selectivity logistic:slope=0.1,l50=40"),
    only("none", "`per-recruit`", f"per-recruit {LIFE}", f"advice.per_recruit({LIFE_CALL})"),
    only(
        "none",
        "`growth-error`",
        f"growth-error {LIFE} --se 5,0.01,0.1",
        f"advice.growth_error({LIFE_CALL}, covariance=[[25, 0, 0], [0, 1e-4, 0], [0, 0, 0.01]])",
    ),
    only("none", "`init`", "init one", "init('two')"),
    only("none", "`schema`", "schema", "schema()"),
]
# The results that other commands read. One that no row has written yet is made without being timed.
MADE_BY = {
    "fit": "fit MODEL --no-report -o fit",
    "curve": "growth fit whole.csv -o curve",
    "bayes": "growth bayes all.csv --by year -o bayes",
}


def clock(cpu):
    return sum(os.times()[:4]) if cpu else time.perf_counter()


def evaluate(folder, source, cpu=False):
    """In the running process: the value of an expression, unless it is a result, and its seconds."""
    import inputs

    import assess

    os.chdir(folder)
    start = clock(cpu)
    value = eval(source, {"assess": assess, "inputs": inputs})
    return value if isinstance(value, str) else None, clock(cpu) - start


class Bench:
    """It imports nothing heavy, since the peak memory of a child starts from that of its parent."""

    def __init__(self, scratch, options):
        self.scratch, self.options, self.params = scratch, options, {}
        self.python = ProcessPoolExecutor(1, get_context("spawn"))
        self.is_warm, self.tried = False, set()

    def call(self, folder, source):
        return self.python.submit(evaluate, folder, source, self.options.cpu).result()

    def run(self, folder, command):
        """The seconds, and the megabytes of the largest process."""
        params = self.params[folder]
        self.tried.add((folder, command))
        words = shlex.split(command.replace("MODEL", f"model --params {params}" if params else "model"))
        with tempfile.TemporaryFile("w+") as errors:
            start, output = time.perf_counter(), {"stdout": subprocess.DEVNULL, "stderr": errors}
            process = subprocess.Popen([sys.executable, "-m", "assess", *words], cwd=folder, **output)
            (limit := threading.Timer(self.options.limit, os.kill, (process.pid, signal.SIGKILL))).start()
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
            limit.cancel()
            if seconds >= self.options.limit:
                raise TimeoutError
            if process.returncode not in (0, 3):  # 3 is a fit or a chain that has not converged
                errors.seek(0)
                raise RuntimeError(errors.read().strip().rpartition("\n")[2])
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
        return usage.ru_utime + usage.ru_stime if self.options.cpu else seconds, megabytes

    def folder_for(self, case, kind, size):
        """With all that the case reads."""
        folder = self.scratch / f"{kind}-{size}"
        if folder not in self.params:
            folder.mkdir(exist_ok=True)
            self.params[folder] = self.call(folder, f"inputs.prepare({kind!r}, {size})")[0]
        read = re.sub(r"^(growth )?\S+|-o \S+", "", case.command).replace("plan.toml", "fit").split()
        for name in (name for name in read if not (folder / name).exists() and (name != "curve" or kind == "fish")):
            if (folder, MADE_BY.get(name)) in self.tried:
                raise RuntimeError(f"there is no {name}")
            if name in MADE_BY:
                self.run(folder, MADE_BY[name])
            elif name == "last-year":
                self.call(folder, f"inputs.last_year({self.params[folder]!r})")
        return folder

    def cells(self, case, kind, size):
        cells = []
        try:
            folder = self.folder_for(case, kind, size)
            seconds, megabytes = self.run(folder, case.command)
            cells = [f"{seconds:.2f}", f"{megabytes:.0f}"]
            if case.call and seconds < LONGEST_CALL:
                self.warm_up()
                source = f"assess.{case.call}".replace("MODEL", f"'model', {self.params[folder]!r}")
                cells.append(f"{self.call(folder, source)[1]:.2f}")
        except TimeoutError:
            cells = [f"over {self.options.limit:g}"]
        except Exception as error:
            print(f"{case.name}, {kind}, {('small', 'large')[size]}: {error}", file=sys.stderr)
            cells.append("failed")
        return [*cells, "", ""][:3]

    def warm_up(self):
        if not self.is_warm:
            self.call(self.scratch, "[getattr(assess, name) for name in dir(assess)], assess.report.write_report")
            self.call(self.scratch, "assess.load('capelin').simulate()")
            self.is_warm = True


def rows(options):
    """Each case with a kind of model, and its sizes."""
    for case in CASES:
        for kind in case.kinds:
            if kind in ("gadget", "synthesis") and not (ROOT.parent / "shared").is_dir():
                continue
            named = any(re.search(own, f"{case.name.replace('`', '')}, {kind}") for own in options.patterns)
            if named if options.patterns else options.all or kind in case.default:
                both = kind != "none" and not options.small and (case.everyday or options.all or named)
                yield case, kind, (0, 1) if both else (0,)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("patterns", nargs="*")
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--small", action="store_true", help="leave out the larger inputs")
    parser.add_argument("--limit", type=float, default=45, help="the seconds after which a command is stopped")
    parser.add_argument("--cpu", action="store_true", help="count processor time, as a busy machine needs")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its byte code
    print("| command | input | small: seconds | MB | function | large: seconds | MB | function |\n" + "|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        bench, chosen = Bench(Path(scratch), options), list(rows(options))
        if chosen and chosen[0][0] is CASES[0]:
            os.environ["ASSESS_CACHE_DIR"] = str(Path(scratch, "cache"))  # it is empty, and that first fit fills it
        for case, kind, sizes in chosen:
            cells = [cell for size in sizes for cell in bench.cells(case, kind, size)]
            print("| " + " | ".join([case.name, kind.replace("none", ""), *cells, "", "", ""][:8]) + " |", flush=True)
        bench.python.shutdown()


if __name__ == "__main__":
    main()
