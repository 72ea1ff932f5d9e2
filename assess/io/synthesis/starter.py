"""starter.ss and forecast.ss: the little in them that bears on the fit."""

from dataclasses import dataclass

from assess.io.synthesis.words import END, Words


@dataclass
class Starter:
    data: str
    control: str
    from_estimates: bool  # whether the run starts from the .par file
    fixed_priors: bool  # whether the priors of fixed parameters count
    soft_bounds: bool
    last_phase: int


def read_starter(words: Words) -> Starter:
    if words.rest()[-1:] == ["999"]:
        words.fail("this is a model of version 3.24", "Convert it with Stock Synthesis's ss_trans.")
    data, control = words.word("the data file"), words.word("the control file")
    from_estimates = words.whole("the source of start values")
    words.number("the display detail")
    if words.whole("the output detail") == 3:
        words.rows(1, "the chosen reports")
    words.row(3, "the options for output")
    priors, soft = words.whole("the switch for priors of fixed parameters"), words.whole("the switch for soft bounds")
    words.number("the number of data files")
    last_phase = words.whole("the last phase")
    words.row(5, "the options for MCMC, jitter and reported years")
    words.row(words.whole("the number of further years", 0), "the further years")
    words.number("the criterion of convergence")
    words.option("the retrospective year", 0)
    return Starter(data, control, bool(from_estimates), bool(priors), bool(soft), last_phase)


@dataclass
class Forecast:
    runs: bool  # without a forecast there are no deviations after the main ones
    base: str = ""  # how recruits after the main deviations depart from the curve, if they do
    line: int = 0


def read_forecast(words: Words) -> Forecast:
    words.number("the switch for benchmarks")
    if words.whole("the method for MSY") == 5:
        words.number("the units of MEY")
        words.rows(4, "the costs and prices")
    words.row(13, "the settings of benchmarks")
    if words.whole("the forecast option") < 0:
        return Forecast(False)
    if not words.rest()[2:]:
        return Forecast(True)
    words.row(2, "the years and the F of the forecast")
    if words.number("the years for averages") == -12345:
        words.rows(4, "the years for averages")
    else:
        words.row(6, "the years for averages")
    words.row(3, "the control rule")
    if words.number("the buffer") == -1:
        while words.row(2, "the buffers").values[0] not in (END, -1):
            continue
    words.row(2, "the forecast loops")
    option, factor = words.number("the base of forecast recruits"), words.number("its factor")
    plain = option <= 0 or (option, factor) == (1, 1)
    return Forecast(True, "" if plain else f"forecast recruits by option {option:g} with {factor:g}", words.line)
