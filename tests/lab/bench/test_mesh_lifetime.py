"""The `lifetime` benchmark's mesh of 25 nodes, with a tenth of its charge and its time.

So short a run scatters by several percent. The benchmark holds the full run to tighter targets.
"""

from statistics import fmean

from manetd.lab.bench.lifetime_trials import cases, simulate
from manetd.lab.sweep.experiment_file import with_values

SECONDS = 90


def test_auto_lasts_and_delivers_about_as_aodv_does_under_the_default_costs():
    case = next(c for c in cases(0) if (c.name, c.radio) == ("25 nodes, default", "TX status"))
    case = case._replace(
        table=with_values(case.table, {"battery.capacity": 10, "duration": SECONDS})
    )

    def means(scheme):
        runs = [simulate(case, scheme, seed) for seed in (1, 2, 3)]
        lasted = fmean(run["first_death"] or SECONDS for run in runs)
        return lasted, fmean(run["delivered"] for run in runs)

    (lasted, delivered), (aodv_lasted, aodv_delivered) = means("auto"), means("aodv")
    assert lasted > 0.9 * aodv_lasted and delivered > 0.95 * aodv_delivered
