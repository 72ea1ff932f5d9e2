"""Growth from a table of aged fish, with corrections for size-selective sampling. See docs/growth.md."""

from assess.growth.bayes.variants import fit_bayes
from assess.growth.catalano import fit_catalano
from assess.growth.corrections import compare_corrections
from assess.growth.estimate import GrowthFit
from assess.growth.fitting import fit, sweep_limits
from assess.growth.redundancy import redundancy_analysis
from assess.growth.result import GrowthResult, load_result
from assess.growth.sampling import Population
from assess.growth.selectivity import Gamma, Logistic, Tabulated, assessment_selectivity
from assess.growth.taylor import fit_taylor

__all__ = [
    "Gamma",
    "GrowthFit",
    "GrowthResult",
    "Logistic",
    "Population",
    "Tabulated",
    "assessment_selectivity",
    "compare_corrections",
    "fit",
    "fit_bayes",
    "fit_catalano",
    "fit_taylor",
    "load_result",
    "redundancy_analysis",
    "sweep_limits",
]
