"""Repair steps that are not the package's own, at work in the simulator."""

import inspect
from importlib.util import module_from_spec, spec_from_file_location


def step_sources():
    """The file and the function of each repair step."""
    from manetd.protocol.repair.ladder import STEPS

    return {name: [inspect.getfile(step), step.__name__] for name, step in STEPS.items()}


def mend_with(sources, scenarios):
    """Put each step's file in the place of the package's own step, and play its scenario."""
    from manetd.lab.report import make_report
    from manetd.lab.scenario import make_scenario
    from manetd.lab.sim import Simulation
    from manetd.protocol.repair import ladder

    outcomes, called = {}, set()

    def foreign(name, file, function):
        spec = spec_from_file_location(f"foreign_{name}", file)
        module = module_from_spec(spec)
        spec.loader.exec_module(module)
        return lambda repair: called.add(name) or getattr(module, function)(repair)

    ladder.STEPS.update({name: foreign(name, *source) for name, source in sources.items()})
    for case, keys in scenarios.items():
        called.clear()
        report = make_report(Simulation(make_scenario(**keys)).run())
        outcomes[case] = {
            "called": sorted(called),
            "mended_by": [each["step"] for each in report.repairs if each["outcome"] == "repaired"],
            "final_path": report.flows[0].final_path,
        }
    return outcomes


def read_battery(source):
    from manetd.sensors import BatteryError
    from manetd.sensors.battery import parse_source

    try:
        return parse_source(source)()
    except BatteryError as error:
        return str(error)
