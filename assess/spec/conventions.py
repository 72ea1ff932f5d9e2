"""The edge cases that programs decide differently. A stock file names one set of decisions in `conventions`."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Conventions:
    """The defaults are our own. docs/gadget.md gives the effect of each on a result."""

    program: str = "assess"

    # Input
    lenient: bool = False  # what the other program lets pass is a warning or a note, where it would be an error
    fitted_starts: bool = False  # start values may be an earlier fit's, with no parameter file to say so

    # Fish
    removal_cap: float = 0.95  # of a length group, the most that fleets and predators take in a step
    keeps_weight: bool = False  # a fish whose weight curve changes keeps its weight, not its distance from the curve
    drops_weightless: bool = False  # a cell whose biomass falls to 0 loses its fish
    drops_strays: bool = False  # fish that move beyond another stock's ages or lengths are lost
    matures_anywhere: bool = False  # fish mature whether or not the mature stock has their age and length
    matures_before_growth: bool = False  # by their length at the step's start, and the two parts then grow apart
    moves_whole_ages: bool = False  # fish change stock at any length; those too short, young or old for it are lost
    whole_ages_arrive: bool = False  # recruits default to the length of their age, and initial fish of a step less
    smooth_limits: bool = False  # limits are smooth, and so is a divisor near 0: see engine/smoothing.py
    smooth_cells: bool = False  # so too the numbers and biomass of each cell, which takes most of the time of a run
    midstep_state: bool = False  # growth and recruitment see the fish in the middle of the step, not at its start
    least_sd: float = 0.0  # if positive, a narrower length density gives no fish, and so does one off the grid
    unsigned_numbers: bool = False  # negative initial fish count as positive, and negative recruits as none
    missed_food_by_weight: bool = False  # a predator's missed biomass is set against the energy that it wanted
    weighs_rectangles_twice: bool = False  # in diffusion a rectangle counts by its surface x its square degrees

    added_ssb: float = 0.0  # in the history, a stock-recruit curve is read at so much more than the SSB
    # SSB is counted before recruits arrive, but the curve's unfished SSB and the first year's hold r0 of them.
    counts_unborn: bool = False
    starts_with_r0: bool = False  # a start at a fished equilibrium has r0 recruits, though the curve gives fewer
    spawns_after_step: bool = False  # the deaths before spawning may be more than those of the step
    discards_are_yield: bool = False  # MSY and yield per recruit count the discards that die
    even_pulses: bool = False  # a survey finds a step's pulse of fishing spread over it at an even rate of mortality
    # Data
    samples_idle_fleets: bool = False  # a fleet's samples are of the fish that it would catch, even if it takes none
    bare_densities: bool = False  # normal and Student's densities lack their constants
    whole_groups: bool = False  # a length group goes whole to one bin, where an edge cuts it
    closed_bins: bool = False  # fish beyond the data's ages and lengths are left out, and rows beyond the model's kept
    narrow_plus_group: bool = False  # to the bins of the data, the last length group is one unit wide
    samples_removals: bool = False  # a sample has the biomass that the cap allows, over the weights at the step's end
    samples_by_stock: bool = False  # a composition with a column of stocks has cells for each, unless it says otherwise
    pools_index_lengths: bool = False  # the length bins of an index share one line
    multinomial_by_age: bool = False  # a multinomial is of the lengths within each age and stock
    scores_empty: bool = False  # samples, cells and areas without data are scored as zeros
    scores_named_areas: bool = False  # but only the areas that have some data
    pools_data_steps: bool = False  # a yearly sample pools only the steps with data
    samples_last_substep: bool = False  # a composition has the fish of the last sub-step, not the catch of all
    log_of_zero: float | None = None  # in an index; None refuses a zero. With one, a line is fitted without weights
    trace: float = 1e-14  # fish added to each cell of a bin of length, so that shares stay smooth in the stock's tail
    own_densities: bool = False  # the multinomial has factorials, and multivariate scores the program's constants

    reports_likelihood: bool = False  # the objective and the scores are shown as -log likelihood, not as twice that
    # Penalties
    prior_margin: float = 0.0  # if positive, beta priors reach so far beyond the bounds, and are 0 at their mean
    halves_priors: bool = False  # normal priors score -log density, beside data whose scores are not halved
    implied_understocking: bool = True
    forgets_extinct: bool = False  # the landings of a stock with negligible numbers are no understocking
    penalises_whole_shares: bool = False  # a migration share or sum that is out of range counts in full


CONVENTIONS = {
    "assess": Conventions(),
    "synthesis": Conventions(
        program="Stock Synthesis",
        fitted_starts=True,
        added_ssb=0.1,
        counts_unborn=True,
        starts_with_r0=True,
        spawns_after_step=True,
        discards_are_yield=True,
        even_pulses=True,
        samples_idle_fleets=True,
        bare_densities=True,
        reports_likelihood=True,
        prior_margin=1e-4,
    ),
    "gadget": Conventions(
        program="Gadget",
        lenient=True,
        fitted_starts=True,
        keeps_weight=True,
        drops_weightless=True,
        drops_strays=True,
        matures_anywhere=True,
        midstep_state=True,
        least_sd=0.04,
        unsigned_numbers=True,
        missed_food_by_weight=True,
        weighs_rectangles_twice=True,
        whole_groups=True,
        closed_bins=True,
        scores_empty=True,
        pools_data_steps=True,
        samples_last_substep=True,
        log_of_zero=-20.0,
        trace=0.0,
        own_densities=True,
        implied_understocking=False,
        forgets_extinct=True,
        penalises_whole_shares=True,
    ),
    "gadget3": Conventions(
        program="gadget3",
        keeps_weight=True,
        matures_before_growth=True,
        moves_whole_ages=True,
        whole_ages_arrive=True,
        smooth_limits=True,
        smooth_cells=True,
        midstep_state=True,
        closed_bins=True,
        narrow_plus_group=True,
        samples_removals=True,
        samples_by_stock=True,
        pools_index_lengths=True,
        multinomial_by_age=True,
        scores_empty=True,
        scores_named_areas=True,
        log_of_zero=math.log(math.log(2) / 1000),
        trace=0.0,
        own_densities=True,
        halves_priors=True,
        implied_understocking=False,
    ),
}
CONVENTIONS["gadget3-fast"] = replace(CONVENTIONS["gadget3"], smooth_cells=False)
