"""Cases for tags, straying, diffusion, quotas and further components: each a reference case with some edits.

`python -m tests.gadget.further_cases` runs $GADGET on them, and writes its numbers to tests/data/gadget-further.json.
Gadget 2.3.11 crashes on every `recstatistics`, because it sizes `timeindex` before it has matched the tags. The numbers
of "recapture-lengths" are from a build in which that one size is the count of tag names.
"""

import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from assess.io.gadget import read_gadget_output
from tests.helpers.gadget_cases import BASE, FOLDER, changed
from tests.helpers.random_gadget import run_gadget

EXPECTED = FOLDER.parent / "gadget-further.json"
AREAS, DIET = "ecosystem/migration-matrices", "ecosystem/stomach-content"
SURVEY = "single-species/survey-distribution"
NO_TRANSITION = ("imm", "doesmove 1\ntransitionstocksandratios mat 1\ntransitionstep 4", "doesmove 0")
NO_MATURING = ("imm", "doesmature 1\nmaturityfunction continuous\nmaturityfile maturity", "doesmature 0")
SHORT = "".join(f"short{length} {length} {length + 2}\n" for length in range(4, 20, 2))
# Gadget puts tags at the wrong lengths in a stock whose grid starts elsewhere than that of the release.
ONE_GRID = [("mat", "minlength 20", "minlength 4"), ("mat.growth", "", SHORT), ("mat.lengths", "", SHORT)]
MATRICES = "yearstepfile migration.when\ndefinematrices migration"


def switches(**values):
    rows = "".join(f"{name} {value} {-4 * abs(value)} {4 * abs(value)} 1\n" for name, value in values.items())
    return ("params.in", "optimise\n", f"optimise\n{rows}")


def component(name, text):
    return (
        "likelihood",
        "[component]\nname bounds",
        f"[component]\nname {name}\nweight 1\n{text}\n[component]\nname bounds",
    )


def experiment(tag, stock, year, step, area=1, more=""):
    lengths = range(24, 44, 3) if stock == "imm" else range(33, 62, 3)
    return [
        (
            "tags",
            "",
            f"[component]\ntagid {tag}\nstock {stock}\ntagarea {area}\n{more}tagloss #shed\nnumbers released\n",
        ),
        ("released", "", "".join(f"{tag} {year} {step} {length} {length * 7 % 90 + 40}\n" for length in lengths)),
    ]


def tagging(*experiments, areas=("area1",), years=(2002, 2003), lengths=range(36, 56, 4)):
    tags = dict.fromkeys(edits[1][2].split()[0] for edits in experiments)
    rng = np.random.default_rng(1)
    rows = [
        f"{tag} {year} {step} {area} len{length} {rng.poisson(1.2)}\n"
        for tag in tags
        for year in years
        for step in (1, 2, 4)
        for area in areas
        for length in lengths
    ]
    settings = "datafile recaptured\nfunction poisson\nareaaggfile areas\nlenaggfile lengths\nfleetnames comm survey"
    return [
        *ONE_GRID,
        ("main", "[tagging]", "[tagging]\ntagfiles tags"),
        switches(shed=0.03),
        *[edit for edits in experiments for edit in edits],
        ("recaptured", "", "".join(rows)),
        component("recaptured", f"type recaptures\n{settings}"),
    ]


def mean_lengths(function, areas=("area1",)):
    sd = " 4.5" * ("given" in function)
    rows = [
        f"T1 {year} 2 {area} {year - 1995} {(year - 1995) * 6.1:.1f}{sd}\n" for year in (2002, 2003) for area in areas
    ]
    settings = f"datafile {function}\nfunction {function}\nareaaggfile areas\nfleetnames comm"
    return [(function, "", "".join(rows)), component(function, f"type recstatistics\n{settings}")]


def straying(stock, steps, areas, into, function):
    text = f"straysteps {steps}\nstrayareas {areas}\nstraystocksandratios {into}\nproportionfunction {function}\n"
    return [(stock, "doesstray 0", f"doesstray 1\nstrayfile {stock}.stray"), (f"{stock}.stray", "", text)]


def twin(case, name, *changes):
    """A further stock like the mature one, which the commercial fleet catches."""
    text = (FOLDER / case / "mat").read_text().replace("stockname mat", f"stockname {name}")
    return [
        (name, "", text),
        *[(name, old, new) for old, new in changes],
        ("main", "stockfiles imm mat", f"stockfiles imm mat {name}"),
        ("fleets", "amount amounts", f"{name} function exponentiall50 #comm.alpha 50\namount amounts"),
    ]


def diffusion(rate="#mixing", east="#current", north="#northward"):
    text = f"diffusion {rate}\ndriftx {east}\ndrifty {north}\nlambda 0.6\nareadefinition map"
    return [
        ("imm", MATRICES, text),
        ("mat", MATRICES, text),
        ("map", "", "[area]\nname east\nnumber 2\nrectangles east\n[area]\nname west\nnumber 1\nrectangles west\n"),
        ("west", "", "63 -24 64 -22\n64 -25 66 -22\n"),
        ("east", "", "63 -22 65.5 -20\n63 -20 64 -19\n60 -12 61 -11\n"),
        switches(mixing=0.08, current=0.07, northward=-0.04),
    ]


def quota(triggers, rates):
    settings = f"""type proglikelihood
fleetnames comm
stocknames imm mat
biocoeffs -0.3 35 1 -0.2 35 0.9
triggercoeffs 0 0 0 -0.1 30 1
triggervalues {triggers}
harvestrates {rates}
quotasteps 2 3 4 5
quotaproportions 0.4 0.3 0.2 0.1
fleetproportions 0.0002
weightoflastyearstac 0.3
maxchange 0
functionnumber 1
firsttacyear 2001
assessmentstep 2
asserr error
implerr 1.05"""
    last = "datafile bounds.data"  # Gadget reads no component after this one, and no switch in it
    return [
        ("likelihood", last, f"{last}\n[component]\nname rule\nweight 1\n{settings}"),
        ("error", "", "error\ntimedata\n2000 1 1\n2003 1 1.2\n2004 1 0.85\n"),
    ]


def prey_counts():
    """Gadget is right only with as many steps as lengths of predators."""
    predators = [line.split()[0] for line in (FOLDER / DIET / "predators").read_text().splitlines()]
    rng = np.random.default_rng(2)
    rows = [
        f"{2001 + year} 2 area1 {predator} {prey} {rng.poisson(6)}\n"
        for year in range(len(predators))
        for predator in predators
        for prey in ("fry", "young", "krill")
    ]
    settings = (
        "epsilon 20\nareaaggfile areas\npredatornames mat\npredatorlengths\nlenaggfile predators\npreyaggfile prey"
    )
    return [
        ("counts", "", "".join(rows)),
        component("counts", f"type stomachcontent\nfunction scnumbers\ndatafile counts\n{settings}"),
    ]


def survey_suitability(*, listed):
    """A straight line, as a function or as its value in each bin. Gadget crashes on the list."""
    folder = FOLDER / SURVEY
    settings = (folder / "likelihood").read_text().partition("type surveydistribution")[2]
    function = re.search(r"parameters.*\n(function.*)", settings)[1]
    bins = map(str.split, (folder / re.search(r"lenaggfile (\S+)", settings)[1]).read_text().splitlines())
    values = " ".join(str(0.1 + 0.01 * (float(low) + float(high)) / 2) for _, low, high in bins)
    return ("likelihood", function, f"suitfile {values}" if listed else "function straightline 0.01 0.1")


def penalty(powers):
    return [
        ("migration", "(- 1 #move.out) 0", "0.7 0"),
        ("migration", "1 #move.back\n0 (- 1 #move.back)", "1 (* 8 #move.back)\n0 (- 1 (* 8 #move.back))"),
        ("migration.when", "2003 1 out", "2003 1 back"),
        component("shares", f"type migrationpenalty\nstockname imm\npowercoeffs {powers}"),
    ]


T1, BOTH = experiment("T1", "imm", 2001, 3), ("area1", "area2")
SUBSTEPS = ("time", "3 3 3 3", "3 3 3 3\nnrofsubsteps 2 2 2 2")
OLD = [("maxage 8", "maxage 16"), ("(+ #m 0.037)", "(+ #m 0.037)" + " #m" * 8)]  # no fish reach the oldest age
FURTHER = {
    "tags-growth": (BASE, tagging(experiment("T1", "mat", 2001, 2))),
    "tags-maturation": (BASE, [NO_TRANSITION, *tagging(T1)]),
    "tags-transition": (BASE, [NO_MATURING, *tagging(T1)]),
    "tags-maturation-and-transition": (BASE, tagging(T1)),
    "tags-substeps": (BASE, [SUBSTEPS, *tagging(T1)]),
    "tags-uneven-steps": ("single-species/uneven-steps", tagging(T1)),
    "tags-spawning": ("single-species/spawn-mortality", tagging(T1)),
    "tags-overcatch": ("single-species/overcatch", tagging(T1)),
    "tags-predation": ("ecosystem/all-together", tagging(T1, areas=BOTH)),
    "tags-impossible-recapture": (BASE, tagging(T1, years=[2002], lengths=[12, 40])),
    "tags-migration": (
        AREAS,
        [
            *tagging(T1, experiment("T2", "mat", 2001, 1, 2, "endyear 2004\n"), areas=BOTH),
            ("released", "", "T1 2002 1 31 70\n"),
        ],
    ),
    "tags-diffusion": (AREAS, [*diffusion(), *tagging(T1, areas=BOTH)]),
    "tags-straying": (
        BASE,
        [
            *twin(BASE, "other", *OLD, ONE_GRID[0][1:]),
            *[("mat", *change) for change in OLD],
            *straying("mat", "2", "1", "other 1", "constant #wander"),
            switches(wander=0.15),
            *tagging(experiment("T1", "mat", 2001, 2)),
        ],
    ),
    "recapture-lengths": (
        AREAS,
        [
            *tagging(T1, areas=BOTH),
            *[edit for kind in ("calc", "given", "no") for edit in mean_lengths(f"length{kind}stddev", BOTH)],
        ],
    ),
    "straying": (
        BASE,
        [
            *twin(BASE, "other"),
            *straying("mat", "1 3", "1", "other 1", "exponential -0.1 #wander"),
            switches(wander=70),
        ],
    ),
    "straying-both-ways": (
        AREAS,
        [
            *twin(AREAS, "other"),
            *twin(AREAS, "large", *[("minage 3", "minage 4")] * 2, ("(+ #m 0.100) ", ""), ("8e-6", "9e-6")),
            *straying("mat", "2", "2", "other #wander large 0.5", "straightline 0.002 0.05"),
            *straying("other", "2 3", "1 2", "mat 1", "constant #wander"),
            switches(wander=0.2),
        ],
    ),
    "diffusion": (AREAS, diffusion()),
    "diffusion-without-drift": (AREAS, diffusion(east="(- #current 0.07)", north="0")),
    "diffusion-by-time": (
        AREAS,
        [
            *diffusion("mixing"),
            SUBSTEPS,
            ("mixing", "", "m\ntimedata\n2000 1 #mixing\n2002 2 0\n2003 1 (* 9 #mixing)\n"),
        ],
    ),
    "survey-suitability": (SURVEY, [survey_suitability(listed=False)]),
    "migration-penalty": (AREAS, penalty("2 1")),
    "migration-penalty-odd-power": (AREAS, penalty("3 0.5")),
    "prey-counts": (DIET, prey_counts()),
    "prey-counts-substeps": (DIET, [SUBSTEPS, *prey_counts()]),
    "quota": (BASE, quota("0 2e6", "0.02 0.2")),
    "quota-four-triggers": (AREAS, quota("1e5 8e5 1.2e6 2e6", "0 0.2 0.35")),
    "quota-and-tags": (AREAS, [*tagging(T1, areas=BOTH), *quota("0 2e6", "0.02 0.2")]),
}


def written(tmp_path, name, *edits):
    case, own = FURTHER[name]
    return changed(tmp_path, case, *own, *edits)[0]


if __name__ == "__main__":
    expected = json.loads(EXPECTED.read_text()) if EXPECTED.exists() else {}
    for name in sys.argv[1:] or FURTHER:
        with tempfile.TemporaryDirectory() as scratch:
            run_gadget(folder := written(Path(scratch), name))
            output = read_gadget_output(folder)
            expected[name] = {"objective": output.objective, "scores": output.scores}
    EXPECTED.write_text(json.dumps(expected, indent=1) + "\n")
