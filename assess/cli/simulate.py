"""assess simulate"""

from assess.cli.common import ModelArgument, Reported, print_json
from assess.cli.output import deliver, loaded, output_folder
from assess.options import OfModel


def simulate(model: ModelArgument, options: OfModel, how: Reported) -> None:
    """Run a model forward and score its data. With -o, also write the result.

    Example: assess simulate cod -o results/cod
    """
    found = loaded(model, options.params)
    if how.output is None:
        from assess.model.quick_summary import quick_summary
        from assess.results.rendering import as_text

        parts, content = quick_summary(found)
        print_json(content) if how.json else print(as_text(parts))
    else:
        from assess.model.result import Result

        folder = output_folder(how.output, found.name, "simulation")
        deliver(Result(found.simulate(), found), folder, how)
