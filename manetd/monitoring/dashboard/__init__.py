"""A live map of the mesh, and its metrics, from what the nodes publish over MQTT.

`mesh_picture` keeps what is known, `status_deadlines` says when that is too old, `charge_history`
keeps past battery readings, `metrics` exports the picture to Prometheus, and `http_server` serves
them all. Anyone who can publish to the broker can write any of it, so all of it is checked and
bounded, and is only ever treated as text.
"""
