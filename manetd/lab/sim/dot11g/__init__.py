"""The `80211g` radio: 802.11g ad hoc, made to behave as ns-3's model does under `--medium ns3`.

From the bottom up: `bit_rates` says how long a frame takes and how often its bits are wrong.
`shared_air` carries signals to every receiver, with fading and interference. An `edca_station`
queues frames, contends for the air and repeats what is not acknowledged, at the rates that its
`minstrel` picks. `dot11g_radio` joins the stations to the simulation's hosts.
"""
