"""`auto` on ns-3's 802.11g, beside babeld, batmand and static routes.

The radio is like a stock Raspberry Pi's: no TX status, no overhearing, and broadcasts at 1 Mbit/s.
Each benchmark starts from the shipped scenario of the same name.
"""

from typing import Any

from manetd.files import read_toml
from manetd.lab.bench.air_samples import Sample, report_failures, require_order, share
from manetd.lab.bench.air_trials import AirTrial, play_on_air
from manetd.lab.bench.bench_result import INTERVAL, Column, Result
from manetd.lab.bench.trial_harness import Plan
from manetd.lab.scenario import shipped

FIRST_SEED = 101
"""Lower seeds are for tuning, so that no reported figure comes from a map that was tuned on."""

_DAEMONS = ("auto", "babeld", "batmand")
_SPEEDS = (2, 5, 10)
_MOVING_CASE = "moving at {} m/s"
_SIGNALS = range(-82, -95, -2)
_WEAK_LINKS = {
    "alone": ("A-D", "A-D"),
    "at the start": ("A-X-Y-D", "A-X"),
    "in the middle": ("A-X-Y-D", "X-Y"),
    "at the end": ("A-X-Y-D", "Y-D"),
}
"""The shortest path, and its weak link. B is a good way round that link."""

_ROUTING = Column("Routing", "routing")
_COUNTS = (Column("runs", "runs"), Column("void", "void_runs"))


def _estimated(heading: str, key: str, style: str) -> tuple[Column, Column]:
    return Column(heading, key, style), Column(INTERVAL, f"{key}_ci95", style.replace("+", ""))


_BULK_FIGURES = ("goodput", "control_rate", "airtime")
_BULK_COLUMNS = (
    _ROUTING,
    *_estimated("Mbit/s", "goodput", "{:.2f}"),
    *_estimated("control frames/s", "control_rate", "{:.0f}"),
    *_estimated("airtime", "airtime", "{:.1f} s"),
    *_COUNTS,
)
_MOVING_COLUMNS = (
    Column("Speed", "speed"),
    _ROUTING,
    *_estimated("lost or late", "lost_or_late", "{:.1%}"),
    *_estimated("less babeld's", "lost_or_late_difference", "{:+.1%}"),
    *_estimated("airtime", "airtime", "{:.1f} s"),
    *_estimated("less babeld's", "airtime_difference", "{:+.1f} s"),
    *_estimated("control frames", "control_frames", "{:.0f}"),
    *_COUNTS,
)
_WEAK_LINK_COLUMNS = (
    Column("Weak link", "place"),
    Column("signal", "signal"),
    Column("static, direct", "direct", "{:.2f} Mbit/s"),
    Column("static, detour", "detour", "{:.2f} Mbit/s"),
    *(Column(program, program, "{:.2f} Mbit/s") for program in _DAEMONS),
    Column("auto / best static", "share", "{:.2f}"),
    Column("void", "void_runs"),
)


def moving_trials(plan: Plan, speed: int, programs: tuple[str, ...]) -> list[AirTrial]:
    table = _scenario_keys("air-moving")
    table["mobility"] |= {"speed": [speed, speed]}
    return _trials(plan, _MOVING_CASE.format(speed), table, programs)


def air_moving(plan: Plan) -> Result:
    speeds = plan.choose({_MOVING_CASE.format(speed): speed for speed in _SPEEDS})
    cases = {speed: _MOVING_CASE.format(speed) for speed in speeds}
    programs = (*_DAEMONS, "ideal")
    trials = [trial for speed in speeds for trial in moving_trials(plan, speed, programs)]
    outcomes = play_on_air(trials, plan)

    result = Result(_MOVING_COLUMNS)
    for speed, case in cases.items():
        samples = {program: Sample(outcomes, case, program) for program in programs}
        auto, babeld = samples["auto"], samples["babeld"]
        for program, sample in samples.items():
            row = sample.row(("lost_or_late", "delivery", "airtime", "control_frames"))
            row |= sample.beyond(babeld, "lost_or_late") | sample.beyond(babeld, "airtime")
            result.rows.append({"speed": f"{speed} m/s", "routing": program} | row)
        for figure, words in (("lost_or_late", "packets lost or late"), ("airtime", "airtime")):
            text = f"{case}: no more {words} than babeld"
            require_order(result, text, (auto.mean(figure), babeld.mean(figure)))
        if speed == 5:
            text = f"{case}: at least 93% delivered in time"
            require_order(result, text, (auto.mean("lost_or_late"), 0.07))
            text = f"{case}: at most a third as many packets lost or late as babeld"
            third = share(babeld.mean("lost_or_late"), 3)
            require_order(result, text, (auto.mean("lost_or_late"), third))
    report_failures(result, outcomes)
    return result


def air_weak_link(plan: Plan) -> Result:
    table = _scenario_keys("air-weak-link")
    trials, routes = [], {}
    for place, (path, weak) in _WEAK_LINKS.items():
        detour = path.replace(weak, weak.replace("-", "-B-"))
        routes[place] = {"direct": path, "detour": detour}
        for signal in _SIGNALS:
            weakened = table | {"links": [detour, {"between": weak, "signal": signal}]}
            trials += _trials(plan, f"{signal} dBm {place}", weakened, _DAEMONS, (path, detour))
    outcomes = play_on_air(trials, plan)

    result = Result(_WEAK_LINK_COLUMNS)
    for place, paths in routes.items():
        rows: list[dict[str, Any]] = []
        for signal in _SIGNALS:
            case = f"{signal} dBm {place}"
            samples = {way: Sample(outcomes, case, "static", path) for way, path in paths.items()}
            samples |= {program: Sample(outcomes, case, program) for program in _DAEMONS}
            means = {name: sample.mean("goodput") for name, sample in samples.items()}
            direct, round_about = means["direct"], means["detour"]
            best = None if direct is None or round_about is None else max(direct, round_about)
            rows.append(
                {"place": place, "signal": f"{signal} dBm", **means}
                | {"share": share(means["auto"], best)}
                | {"void_runs": sum(sample.void_runs for sample in samples.values())}
            )
        result.rows += rows
        text = f"a weak link {place}: at least 0.9 of the best static route, at each strength"
        require_order(result, text, *((0.9, row["share"]) for row in rows))
    report_failures(result, outcomes)
    return result


def air_chain(plan: Plan) -> Result:
    result, samples = _bulk(plan, "air-chain", _DAEMONS, "A-B-C-D-E-F")
    auto = samples["auto"]
    kept = share(auto.mean("goodput"), samples["static"].mean("goodput"))
    require_order(result, "at least 0.95 of the goodput of static routes", (0.95, kept))
    require_order(result, "at most 60 control frames a second", (auto.mean("control_rate"), 60))
    return result


def air_grid(plan: Plan) -> Result:
    result, samples = _bulk(plan, "air-grid", (*_DAEMONS, "aodv"))
    for rival in ("babeld", "aodv"):
        goodputs = samples[rival].mean("goodput"), samples["auto"].mean("goodput")
        require_order(result, f"no less goodput than {rival}", goodputs)
    return result


def _bulk(
    plan: Plan, name: str, programs: tuple[str, ...], *paths: str
) -> tuple[Result, dict[str, Sample]]:
    """A shipped scenario as it is, with a row for each program."""
    outcomes = play_on_air(_trials(plan, name, _scenario_keys(name), programs, paths), plan)
    samples = {each.program: Sample(outcomes, name, each.program, each.path) for each in outcomes}
    rows = [{"routing": program} | sample.row(_BULK_FIGURES) for program, sample in samples.items()]
    result = Result(_BULK_COLUMNS, rows)
    report_failures(result, outcomes)
    return result, samples


def _scenario_keys(name: str) -> dict[str, Any]:
    table = read_toml(shipped()[name])
    radio = table["radio"] | {"broadcast_rate": 1}
    return table | {"description": "", "overhear": "off", "radio": radio}


def _trials(
    plan: Plan,
    case: str,
    table: dict[str, Any],
    programs: tuple[str, ...],
    static_paths: tuple[str, ...] = (),
) -> list[AirTrial]:
    routings = [(program, "") for program in programs] + [("static", p) for p in static_paths]
    return [
        AirTrial(case, program, seed, table, path)
        for seed in range(plan.seed, plan.seed + plan.runs)
        for program, path in routings
    ]
