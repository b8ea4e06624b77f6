"""A relay's battery runs low, and it hands its traffic to a neighbour before it dies."""

from common import network, pinging

with network(__doc__) as (net, manet), pinging(net, manet):
    manet["sta3"].set_battery(8)
    for name, far_end in (("sta2", "sta4"), ("sta4", "sta1")):
        manet[name].wait_for("route_changed", destination=net[far_end].IP())
    manet["sta3"].power_off()
