"""A model whose own hauls have fewer aged fish, as Frater did with Icelandic cod."""

from dataclasses import replace

import numpy as np

from assess.errors import InputError
from assess.model.loading import completed
from assess.scenarios.design import Thinning
from assess.scenarios.sampling import Generators
from assess.spec.specification import Specification
from assess.spec.surveys import Samples
from assess.surveys import thin_ages


def thinned(spec: Specification, thinning: Thinning, generators: Generators) -> Specification:
    """The tables at age are built again. A component whose survey has no ages left is removed."""
    at_age = {
        name: component.data.survey
        for name, component in spec.data_components.items()
        if isinstance(component.data, Samples) and component.data.by_age
    }
    if not at_age:
        remedy = "Describe the hauls and fish under [surveys], or simulate samples with the fishery 'own'."
        raise InputError("no component takes ages from hauls, so there is nothing to thin", spec.where(()), remedy)
    surveys = {
        name: thin_ages(spec.surveys[name], generators("ages", name), number=thinning.ages, share=thinning.share)
        for name in set(at_age.values())
    }
    emptied = [name for name, survey in at_age.items() if np.isnan(surveys[survey].fish.age).all()]
    spec = spec.with_values({("components", name): None for name in emptied})
    stale = {("components", name, "data") for name in at_age}
    tables = {path: rows for path, rows in spec.tables.items() if path not in stale}
    return completed(replace(spec, surveys=spec.surveys | surveys, tables=tables))
