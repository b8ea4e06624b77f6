"""A relay drives away at 20 m/s, and its traffic stays behind."""

import time

from common import network, pinging

with network(__doc__) as (net, manet), pinging(net, manet):
    for metres in range(0, 140, 2):
        net["sta3"].setPosition(f"110,{-metres},0")
        time.sleep(0.1)
