"""Parts of a model that simulated data cannot follow."""

from assess.errors import InputError
from assess.model.model import Model
from assess.scenarios import editing
from assess.spec.specification import Specification

OF_TAGS = ("recaptures", "recapture-length")


def refuse_quotas(spec: Specification) -> None:
    """They would replace the fishing that a scenario or a procedure sets."""
    if names := list(spec.file.quotas):
        cause = f"the quota '{names[0]}' sets the landings of this model, so nothing else can"
        raise InputError(cause, spec.where(("quotas", names[0])), "Remove it, and the years that it projects.")


def without_tags(model: Model) -> tuple[Model, list[str]]:
    """Tags do not act on the stock."""
    spec = model.spec
    if not spec.file.tags:
        return model, []
    scored = [("components", name) for name, own in spec.file.components.items() if own.type in OF_TAGS]
    note = "The scenario has no tagging. For data from the whole model, a study file has self_test = true."
    return Model(editing.without_unused(spec.with_values(dict.fromkeys([("tags",), *scored])))), [note]
