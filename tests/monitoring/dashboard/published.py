"""A dashboard's picture, after some MQTT messages."""

import json

from manetd.monitoring.dashboard.mesh_picture import Picture

STATUS = {
    "online": True,
    "address": "10.0.0.1",
    "battery": 61.5,
    "neighbors": [{"address": "10.0.0.2", "quality": 0.9}],
    "counters": {"sent.hello": 7},
}


def published(*messages):
    picture = Picture()
    for topic, message in messages:
        payload = message if isinstance(message, bytes) else json.dumps(message).encode()
        picture.take(f"manetd/{topic}", payload, now=5.0)
    return picture
