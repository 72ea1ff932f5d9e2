"""Gadget 2 and assess side by side: python benchmarks/versus_gadget.py [--fits]

$GADGET names Gadget's program. Without it, only our times are shown. The models are read from ../shared/gadget.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import assess

MODELS = Path(__file__).resolve().parents[2] / "shared" / "gadget"
CASES = {
    "cod": ("cod", "main", "params.best"),
    "anchovy": ("anchovy", "WGTS/main.final", "WGTS/params.final"),
    "thesis cod": ("life-histories/cod", "main", None),
}
STREAM = """import numpy
a, b = numpy.ones((2, 50_000_000))
print(flush=True)
while True:
    a[:] = b
"""


def median_time(function, seconds=0.5):
    function()
    times, end = [], time.perf_counter() + seconds
    while time.perf_counter() < end or len(times) < 3:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return np.median(times)


@contextmanager
def streaming():
    """Another process copies 400 MB over and over, and so keeps the shared cache full of its own."""
    with subprocess.Popen([sys.executable, "-c", STREAM], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        try:
            yield
        finally:
            process.kill()


def with_switches(folder):
    """The thesis's cod has no switches and no data.

    Growth gets a switch and the stock an index, so that a gradient has work.
    """
    stock = folder / "stock"
    stock.write_text(stock.read_text().replace("growthparameters 125 0.15", "growthparameters #linf #k"))
    (folder / "params").write_text("switch value lower upper optimise\nlinf 125 50 200 1\nk 0.15 0.01 1 1\n")
    (folder / "areas").write_text("all 1\n")
    (folder / "bins").write_text("all 1 150\n")
    (folder / "index").write_text("".join(f"{year} 4 all all {1000 + year}\n" for year in range(70, 121)))
    keys = "type surveyindices\ndatafile index\nsitype lengths\nareaaggfile areas\nlenaggfile bins\nstocknames cod"
    (folder / "likelihood").write_text(
        f"[component]\nname index\nweight 1\n{keys}\nfittype fixedslopeloglinearfit\nslope 1\n"
    )
    (folder / "main").write_text((folder / "main").read_text() + "likelihoodfiles likelihood\n")
    return "params"


def gadget_seconds(folder, main, values):
    """One evaluation: the time of many in one run, less that of a run with one, over their number."""

    def run(count):
        rows = [" ".join(["switches", *values]), *[" ".join(map(repr, values.values()))] * count]
        (folder / "many").write_text("\n".join(rows) + "\n")
        command = [os.environ["GADGET"], "-s", "-main", main, "-i", "many", "-loglevel", "1"]
        return median_time(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True), 0)

    one = run(1)
    count = 2 + int(min(100, 1 / one))
    return (run(count) - one) / (count - 1)


def compare(name, folder, main, params):
    model = assess.load(folder / main, folder / params)
    x = model.start
    rounds = [  # in turns, because a shared machine has slow spells
        [
            gadget_seconds(folder, main, model.problem.values(x)) if "GADGET" in os.environ else np.nan,
            median_time(lambda: model.objective(x)),
            median_time(lambda: model.objective_and_gradient(x)),
        ]
        for _ in range(3)
    ]
    theirs, *ours = np.median(rounds, axis=0)
    ratios = [f"{1e3 * seconds:.2f} ms" + (f" ({theirs / seconds:.0f} x)" if theirs > 0 else "") for seconds in ours]
    gadget = f"{1e3 * theirs:.1f} ms" if theirs > 0 else "-"
    print(f"| {name} | {gadget} | {' | '.join(ratios)} |")
    return theirs


def fits(evaluation):
    print(
        "\n| fit from params.cold | objective | evaluations | seconds | in Gadget evaluations |\n|---|---|---|---|---|"
    )
    for name, reweight in (("cod", False), ("anchovy", False), ("cod", True)):
        folder, main, _ = CASES[name]
        result = assess.fit(
            assess.load(MODELS / folder / main, MODELS / folder / "params.cold"), reweight=reweight, jobs=2
        )
        found, label = (
            result.dataset.attrs,
            name + ", reweighted on 2 cores" * reweight + ", NOT CONVERGED" * (not result.converged),
        )
        ratio = f"{found['seconds'] / evaluation[name]:.0f}" if evaluation[name] > 0 else "-"
        print(f"| {label} | {result.objective:,.3f} | {found['evaluations']:,} | {found['seconds']:.1f} | {ratio} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", action="store_true", help="also time whole fits")
    arguments = parser.parse_args()
    if not MODELS.is_dir():
        raise SystemExit(f"The Gadget models are not in {MODELS}.")
    if "GADGET" not in os.environ:
        print("$GADGET is not set, so these are our times alone.\n")
    print("| model | Gadget 2 | objective | with gradient |\n|---|---|---|---|")
    evaluation = {}
    for name, (source, main_file, params) in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(shutil.copytree(MODELS / source, Path(scratch, "model"), copy_function=shutil.copyfile))
            folder.chmod(0o755)
            evaluation[name] = compare(name, folder, main_file, params or with_switches(folder))
            if name == "cod":
                with streaming():
                    compare("cod, while the other core streams through memory", folder, main_file, params)
    if arguments.fits:
        fits(evaluation)


if __name__ == "__main__":
    main()
