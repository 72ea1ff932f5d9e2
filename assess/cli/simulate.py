"""assess simulate"""

from assess.cli.common import Json, ModelArgument, NoReport, Output, Params, print_json
from assess.cli.output import hand_over, loaded, output_folder, run_json


def simulate(
    model: ModelArgument, params: Params = None, output: Output = None, no_report: NoReport = False, json: Json = False
) -> None:
    """Run a model forward and score its data. With -o, also write the result.

    Example: assess simulate cod -o results/cod
    """
    from assess.model.quick_summary import glance

    found = loaded(model, params)
    if output is None:
        text, report = glance(found)
        print_json(report) if json else print(text)
        return
    from assess.model.result import Result

    folder, result = output_folder(output, found.name, "simulation"), Result(found.simulate(), found)
    hand_over(result, folder, report=not no_report, json=run_json(result) if json else None, shown=found.warnings)
