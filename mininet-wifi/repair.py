"""A relay loses power without warning, and the route is repaired where it broke."""

from common import network, pinging

with network(__doc__) as (net, manet), pinging(net, manet):
    manet["sta3"].power_off()
    repair = manet["sta2"].wait_for("repair", outcome="repaired").fields
    print("sta2 repaired the route: trigger {trigger}, step {step}, {held} held".format(**repair))
