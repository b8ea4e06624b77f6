"""A live map of the mesh, and its metrics, from what the nodes publish over MQTT.

`picture` keeps what is known, `metrics` words it for Prometheus, and `server` serves both. Anyone
who can publish to the broker can write any of it, so all of it is checked, bounded, and only text.
"""
