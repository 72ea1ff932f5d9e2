"""Made-up Gadget models that combine features at random."""

import os
import subprocess

import numpy as np

YEARS = range(2000, 2004)


class RandomModel:
    """An immature and a mature stock, with fleets and components of every kind. `write` gives the folder."""

    def __init__(self, seed):
        self.rng, self.files, self.switches = np.random.default_rng(seed), {}, {}
        self.months = self.pick([3, 3, 3, 3], [6, 6], [2, 4, 5, 1], [12])
        self.steps = range(1, len(self.months) + 1)
        self.times = [(year, step) for year in YEARS for step in self.steps]
        self.areas = self.pick([1], [1], [1, 2], [3, 7, 4])
        self.predation, self.food, self.spawning = self.chance(0.4), self.chance(0.5), self.chance(0.4)
        self.grids = {"imm": (4, 60, 2), "mat": (20, 84, self.pick(2, 2, 4))}
        self.ages = {"imm": range(1, 5), "mat": range(self.pick(2, 3), 8)}
        self.fleets = [f"fleet{number}" for number in range(self.pick(1, 2, 3))]

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, probability):
        return self.rng.random() < probability

    def switch(self, value):
        name = f"p{len(self.switches)}"
        self.switches[name] = value * self.rng.uniform(0.9, 1.1)
        return f"#{name}"

    def variable(self, value):
        """A switch; or a file in which it changes with time."""
        if self.chance(0.85):
            return self.switch(value)
        return self.file(
            [
                "about",
                "multiplier 2",
                "timedata",
                f"2000 1 {self.switch(value / 2)}",
                f"2002 {self.pick(*self.steps)} {value / 2.2}",
            ]
        )

    def file(self, lines):
        name = f"file{len(self.files)}"
        self.files[name] = "\n".join(lines) + "\n"
        return name

    def bins(self, low, high, width):
        return self.file(f"l{edge} {edge} {edge + width}" for edge in range(low, high, width))

    def write(self, folder):
        where = " ".join(map(str, self.areas))
        substeps = [f"nrofsubsteps {' '.join(str(self.pick(1, 2, 3)) for _ in self.steps)}"] * self.chance(0.3)
        time = ["firstyear 2000", "firststep 1", "lastyear 2003", f"laststep {len(self.months)}"]
        time = self.file([*time, f"notimesteps {len(self.months)} {' '.join(map(str, self.months))}", *substeps])
        temperatures = [
            f"{year} {step} {area} {self.rng.uniform(3, 8):.2f}" for year, step in self.times for area in self.areas
        ]
        area = self.file([f"areas {where}", f"size {where}", "temperature", *temperatures])
        self.weights = self.file(f"{length} {1.1e-5 * length**3:.6g}" for length in range(1, 100, 3))
        stocks = " ".join(self.file(self.stock(name, where)) for name in self.ages)
        food = ["[component]", "foodname krill", f"livesonareas {where}", "lengths 1 9", "energycontent 0.8"]
        food = [f"otherfoodfiles {self.file([*food, 'amount ' + self.amounts('krill', 3000)])}"] * (
            self.predation and self.food
        )
        fleets = self.file([line for name in self.fleets for line in self.fleet(name, where)])
        components = self.file([line for number in range(6) for line in self.component(number)])
        main = [
            f"timefile {time}",
            f"areafile {area}",
            "printfiles",
            "[stock]",
            f"stockfiles {stocks}",
            "[tagging]",
            "[otherfood]",
            *food,
        ]
        self.files["main"] = "\n".join(
            [*main, "[fleet]", f"fleetfiles {fleets}", "[likelihood]", f"likelihoodfiles {components}", ""]
        )
        rows = [
            f"{name} {value!r} {min(value / 4, value * 4)!r} {max(value / 4, value * 4)!r} 1"
            for name, value in self.switches.items()
        ]
        self.files["params.in"] = "\n".join(["switch value lower upper optimise", *rows, ""])
        for name, text in self.files.items():
            (folder / name).write_text(text)
        return folder

    def amounts(self, name, size):
        return self.file(
            f"{year} {step} {area} {name} {size * self.rng.uniform(0.5, 1.5):.4g}"
            for year, step in self.times
            for area in self.areas
        )

    def stock(self, name, where):
        (low, high, width), ages, young = self.grids[name], self.ages[name], name == "imm"
        lines = [f"stockname {name}", f"livesonareas {where}", f"minage {ages[0]}", f"maxage {ages[-1]}"]
        coarse = self.pick(width, width, 4)
        lines += [f"minlength {low}", f"maxlength {high}", f"dl {width}", f"refweightfile {self.weights}"]
        lines += [
            f"growthandeatlengths {self.bins(low, high, coarse)}",
            "doesgrow 1",
            *self.growth(name, range(low, high, coarse)),
        ]
        lines += [f"beta {self.switch(25)}", f"maxlengthgroupgrowth {self.pick(5, 9)}"]
        lines += [
            "naturalmortality "
            + self.pick(
                " ".join(self.variable(0.3) for _ in ages), f"mortalityfunction straightline -0.02 {self.switch(0.4)}"
            )
        ]
        lines += [
            "iseaten 1",
            f"preylengths {self.bins(low, high, self.pick(width, width, 4))}",
            f"energycontent {self.pick(1, 1.5)}",
        ]
        lines += self.predator() if self.predation and not young else ["doeseat 0"]
        lines += [
            "initialconditions",
            f"minage {ages[0]}",
            f"maxage {ages[-1]}",
            f"minlength {low}",
            f"maxlength {high}",
        ]
        size, kind = self.switch(10), self.pick(("normalparamfile", "1e-5 3"), ("normalcondfile", "0.9"))
        rows = [
            f"{age} {area} {np.exp(-0.4 * age):.3f} {size} {90 - 90 * np.exp(-0.16 * age):.1f} {2 + age / 2} {kind[1]}"
            for age in ages
            for area in self.areas
        ]
        lines += [f"{kind[0]} {self.file(rows)}", *self.migration()]
        lines += self.maturation() if young else ["doesmature 0"]
        lines += (
            ["doesmove 1", "transitionstocksandratios mat 1", f"transitionstep {self.pick(*self.steps)}"]
            if young and self.chance(0.8)
            else ["doesmove 0"]
        )
        lines += self.renewal() if young and not (self.spawning and self.chance(0.5)) else ["doesrenew 0"]
        return lines + (self.spawner(where) if self.spawning and not young else ["doesspawn 0"])

    def growth(self, name, edges):
        def from_file(value):
            return self.file(
                f"{year} {step} {area} l{edge} {value(edge):.5g}"
                for year, step in self.times
                for area in self.areas
                for edge in edges
            )

        condition, part = "lgrowthparameters 0.8 0.1 0.05 1 1.5 1.2 1.1e-5 3", 1 / len(self.months)
        kinds = ["lengthvbsimple"] * 6 + ["weightvb", "weightvbexpanded", "lengthvb", "lengthpower", "fromfile"]
        kind = self.pick(*kinds, *["multspec", "weightjones", "weightjonessimple"] * (self.predation and name == "mat"))
        weights = (
            "weightgrowthfile "
            f"{from_file(lambda edge: 1e-5 * (edge + 1) ** 3 * (0.3 * part if kind == 'fromfile' else 1))}"
        )
        effects = [
            f"{axis}effect {' '.join(f'{self.rng.uniform(0.8, 1.2):.2f}' for _ in keys)}"
            for axis, keys in (("year", YEARS), ("step", self.steps), ("area", self.areas))
        ]
        rate = self.variable(0.16)
        return [f"growthfunction {kind}"] + {
            "lengthvbsimple": [f"growthparameters 95 {rate} {self.pick('1e-5 3', '8e-6 3.08')}"],
            "weightvb": [f"wgrowthparameters {rate} 0.2 1 9 0.66 1", f"{condition} 0.5"],
            "weightvbexpanded": [f"wgrowthparameters {rate} 0.2 1 9 0.66 1", f"{condition} 0.5", *effects],
            "lengthvb": [f"growthparameters 95 {rate}", weights],
            "lengthpower": [f"growthparameters {rate} 4", weights],
            "fromfile": [f"lengthgrowthfile {from_file(lambda edge: (90 - edge) * 0.15 * part)}", weights],
            "multspec": [f"growthparameters 50 -0.4 0.02 0.9 {rate} 0.6 0.05 0.02 0.9"],
            "weightjones": [f"wgrowthparameters {rate} 0.1 0.01 0.8 0.05 0", condition],
            "weightjonessimple": [f"growthparameters 3 {rate} 0.8 -0.5 1.1e-5 3"],
        }[kind]

    def predator(self):
        prey = {"imm": f"andersen 0 {self.switch(1.2)} 1 0.3 0.2"} | (
            {"krill": f"constant {self.switch(0.3)}"} if self.food else {}
        )
        lines = [
            "doeseat 1",
            "suitability",
            *[f"{name} function {curve}" for name, curve in prey.items()],
            "preference",
        ]
        lines += [f"{name} {self.pick(1, 1, 1.1)}" for name in prey]
        whale = f"whaleconsumption {self.switch(0.01)} 1 0.5 0.7 0.001 1 0.1 -1 0.03 0 0 0 0.01 1 -0.01"
        return [
            *lines,
            self.pick(f"maxconsumption {self.switch(1e-7)} 0.05 0.0003 2.9", whale),
            f"halffeedingvalue {self.switch(2000)}",
        ]

    def migration(self):
        if len(self.areas) == 1 or self.chance(0.3):
            return ["doesmigrate 0"]
        when = self.file(
            f"{year} {step} {self.pick('out', 'back')}" for year, step in self.times if step == 1 or self.chance(0.5)
        )
        a, b = self.areas[:2]
        ratios = [
            "[migrationmatrix]",
            "name out",
            f"{a} {b} {self.switch(0.3)}",
            "[migrationmatrix]",
            "name back",
            f"{b} {a} 0.2",
        ]
        rows = [
            " ".join(f"{share:.2f}" for share in row)
            for row in self.rng.dirichlet([2] * len(self.areas), len(self.areas)).T
        ]
        matrices = ["[migrationmatrix]", "name out", *rows, "[migrationmatrix]", "name back"]
        return [
            "doesmigrate 1",
            f"yearstepfile {when}",
            self.pick(f"defineratios {self.file(ratios)}", f"definematrices {self.file(matrices)}"),
        ]

    def maturation(self):
        step, curve = (
            self.pick(*self.steps),
            f"coefficients {self.variable(0.12)} {self.switch(44)} {self.pick('0 0', '0.2 4')}",
        )
        kind, lines = self.pick(
            ("continuous", [curve]),
            ("continuous", [curve]),
            ("newconstant", [curve, f"maturitysteps {step}"]),
            ("newconstantweight", [f"{curve} 0.5 0.9", f"maturitysteps {step}"]),
            ("fixedlength", [f"maturitysteps {step}", "maturitylengths 44"]),
        )
        return [
            "doesmature 1",
            f"maturityfunction {kind}",
            f"maturityfile {self.file(['maturestocksandratios mat 1', *lines])}",
        ]

    def renewal(self):
        times = [(year, step) for year, step in self.times if step == 1 or self.chance(0.2)]
        kind, ends = self.pick(
            ("normalparamfile", [f"{self.switch(12)} {self.switch(14)} 2.5 1e-5 3"]),
            ("normalcondfile", [f"{self.switch(12)} 14 {self.switch(2.5)} 1.05"]),
            ("numberfile", [f"{length} (* 3000 {self.switch(12)}) {1e-5 * length**3:.4f}" for length in (10, 12, 17)]),
        )
        rows = [f"{year} {step} {area} 1 {end}" for year, step in times for area in self.areas for end in ends]
        return ["doesrenew 1", "minlength 4", "maxlength 32", f"dl {self.pick(2, 2, 4)}", f"{kind} {self.file(rows)}"]

    def spawner(self, where):
        curves = [
            "simplessb {} ",
            "ricker {} 1e-6",
            "bevertonholt (* 1e5 {}) 3e4",
            "hockeystick (* 10 {}) 9e4",
            "fecundity {} 0.3 0.2 1 0.8",
            "baleen {} 0.5 2e5 2",
        ]
        lines = [
            f"spawnsteps {self.pick(*self.steps)}",
            f"spawnareas {self.pick(where, self.areas[0])}",
            "firstspawnyear 2001",
            "lastspawnyear 2003",
        ]
        lines += [
            "spawnstocksandratios imm 1",
            f"proportionfunction {self.pick('constant 0.7', 'exponential -0.2 ' + self.switch(45))}",
        ]
        lines += [
            f"mortalityfunction {self.pick('constant 0', 'straightline 0.002 0.05')}",
            f"weightlossfunction constant {self.pick(0, 0.1)}",
        ]
        lines += [
            f"recruitment {self.pick(*curves).format(self.switch(1))}",
            f"stockparameters {self.switch(13)} 2.2 1.2e-5 3",
        ]
        return ["doesspawn 1", f"spawnfile {self.file(lines)}"]

    def suitability(self):
        return self.pick(
            lambda: f"exponentiall50 {self.switch(0.2)} {self.variable(35)}",
            lambda: f"exponential {self.switch(-6)} 0.18 {self.pick(0, 0.01)} 0.9",
            lambda: f"richards {self.switch(6)} 0.18 0 1 0.7",
            lambda: f"gamma {self.switch(5)} 0.6 18",
            lambda: f"andersenfleet 0.01 {self.switch(0.7)} 0.9 0.3 0.4 80",
            lambda: f"straightline {self.switch(0.008)} 0.1",
            lambda: f"newinverse {self.switch(0.1)} 60",
            lambda: f"constant {self.switch(0.6)}",
        )()

    def fleet(self, name, where):
        kind, size = self.pick(
            ("totalfleet", 1500),
            ("totalfleet", 9000),
            ("numberfleet", 2000),
            ("linearfleet", 0.2),
            ("effortfleet", 20),
            ("quotafleet", 1),
        )
        lines = [
            "[component]",
            f"{kind} {name}",
            f"livesonareas {where}",
            f"multiplicative {self.pick(1, self.switch(1))}",
            "suitability",
        ]
        lines += [f"{stock} function {self.suitability()}" for stock in self.ages]
        if kind == "effortfleet":
            lines += ["catchability", f"imm {self.switch(0.01)}", "mat 0.015"]
        if kind == "quotafleet":
            rule = self.pick(
                "simple",
                "simplesum",
                "simpleselect",
                "ices",
                *["annual", "annualsum", "annualselect"] * (len(self.areas) == 1),
            )
            lines += [f"quotafunction {rule}", "biomasslevel 40000 110000", f"quotalevel 0.05 {self.switch(0.15)} 0.3"]
            lines += ["selectstocks mat"] * (rule.endswith("select") or rule == "ices")
        return [*lines, f"amount {self.amounts(name, size)}"]

    def component(self, number):
        groups = {f"a{area}": [area] for area in self.areas} if self.chance(0.6) else {"all": self.areas}
        areas = "areaaggfile " + self.file(
            f"{label} {' '.join(map(str, members))}" for label, members in groups.items()
        )
        ages = self.pick({"all": "1 2 3 4 5 6 7"}, {"y": "1 2", "m": "3", "o": "4 5 6 7"}, {"a": "2 3 4", "b": "3 5"})
        age_file = "ageaggfile " + self.file(f"{label} {members}" for label, members in ages.items())
        low, width = self.pick((12, 4), (12, 8), (20, 12))
        lengths, labels = "lenaggfile " + self.bins(low, 60, width), [f"l{edge}" for edge in range(low, 60, width)]
        fleets = self.pick(self.fleets, self.fleets[:1])
        names, times = (
            [f"fleetnames {' '.join(fleets)}", "stocknames imm mat"],
            [time for time in self.times if self.chance(0.6) or time[1] == 1],
        )

        def data(*columns, values=lambda: str(self.rng.integers(1, 60))):
            rows = [f"{year} {step} {area}" for year, step in times for area in groups]
            for column in columns:
                rows = [f"{row} {label}" for row in rows for label in column]
            return "datafile " + self.file(f"{row} {values()}" for row in rows if row is rows[0] or self.chance(0.9))

        options = [
            f"aggregationlevel {self.pick(0, 0, 1)}",
            f"overconsumption {self.pick(0, 1)}",
            f"epsilon {self.pick(10, 3)}",
        ]
        function = self.pick(
            "sumofsquares",
            "multinomial",
            "pearson",
            "gamma",
            "log",
            "stratified",
            "mvlogistic sigma 0.8",
            "mvn lag 1 sigma 0.1 param 1.3",
        )
        fit = self.pick(
            "loglinearfit",
            "fixedslopeloglinearfit slope 0.9",
            "linearfit",
            "fixedinterceptloglinearfit intercept -1",
            "fixedlinearfit slope 0.001 intercept 2",
        )
        statistic = self.pick("lengthcalcstddev", "lengthgivenstddev", "weightnostddev")
        index = self.pick(
            lambda: [data(labels), "sitype lengths", f"biomass {self.pick(0, 1)}", areas, lengths],
            lambda: [data(ages), "sitype ages", areas, age_file],
            lambda: [data(labels), "sitype fleets", areas, lengths, names[0]],
            lambda: [data(fleets), "sitype effort", areas, names[0]],
            lambda: [data(["s"]), "sitype acoustic", areas, "surveynames s"],
        )
        prey = [
            "small",
            "imm",
            "lengths 4 20",
            "digestioncoefficients 1 0.02 1",
            "large",
            "imm",
            "lengths 20 60",
            "digestioncoefficients 1 0 0",
        ]
        stomachs = [
            "predatornames mat",
            "predatorlengths",
            f"lenaggfile {self.bins(20, 84, 32)}",
            f"preyaggfile {self.file(prey)}",
        ]
        cells = (["l20", "l52"], ["small", "large"])
        kinds = [
            lambda: [
                "catchdistribution",
                data(ages, labels),
                f"function {function}",
                *options,
                areas,
                age_file,
                lengths,
                *names,
            ],
            lambda: [
                "stockdistribution",
                data(self.ages, ages, labels),
                f"function {self.pick('sumofsquares', 'multinomial')}",
                *options,
                areas,
                age_file,
                lengths,
                *names,
            ],
            lambda: ["surveyindices", *index(), names[1], f"fittype {fit}"],
            lambda: ["catchinkilos", data(fleets), "function sumofsquares", options[0], areas, *names],
            lambda: [
                "catchstatistics",
                data(ages, values=lambda: "20 " + ("30 4" if "given" in statistic else "30")),
                f"function {statistic}",
                areas,
                age_file,
                names[0],
                f"stocknames {self.pick(*self.ages)}",
            ],
            lambda: [
                "surveydistribution",
                data(ages, labels),
                areas,
                lengths,
                age_file,
                names[1],
                f"fittype {self.pick('linearfit', 'powerfit')}",
                f"parameters {self.switch(0.002)} 0.9",
                "function exponentiall50 0.2 20",
                f"likelihoodtype {self.pick('pearson', 'multinomial', 'gamma')}",
            ],
            lambda: ["migrationproportion", data(), "function sumofsquares", areas, names[1]],
            lambda: [
                "understocking",
                f"powercoeff {self.pick(1, 2)}",
                *[names[0], "yearsandsteps all all"] * self.chance(0.3),
            ],
        ]
        kinds += [
            lambda: ["stomachcontent", "function scsimple", data(*cells), areas, *stomachs],
            lambda: [
                "stomachcontent",
                f"function {self.pick('scratios', 'scamounts')}",
                data(*cells, values=lambda: "0.4 0.2"),
                data(cells[0]).replace("datafile", "numberfile"),
                areas,
                *stomachs,
            ],
        ] * self.predation
        first, *rest = (kinds[0] if number == 0 else self.pick(*kinds))()
        return ["[component]", f"name c{number}", "weight 1", f"type {first}", *rest]


def run_gadget(folder, main="main", params="params.in"):
    """The scores, in order, by the program that $GADGET names."""
    command = [os.environ["GADGET"], "-s", "-main", main, "-i", params, "-o", "scores", "-precision", "15"]
    subprocess.run(command, cwd=folder, check=False, capture_output=True)  # it can crash as it exits, after writing
    *_, scores, _ = (folder / "scores").read_text().strip().split("\n")[-1].split("\t\t")
    return [float(word) for word in scores.split()]
