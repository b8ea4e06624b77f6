"""Whatever is published, the dashboard's picture stays bounded and can be served."""

import json

from hypothesis import given, settings
from hypothesis import strategies as st

from manetd.monitoring.dashboard import mesh_picture as limits
from manetd.monitoring.dashboard.metrics import as_metrics
from tests.monitoring.dashboard.published import STATUS, published


def test_a_last_will_keeps_the_node_on_the_map_and_a_deleted_status_does_not():
    will = ("a/status", {"online": False})
    node = published(("a/status", STATUS), will).nodes["a"]
    assert (node["online"], node["address"], node["neighbors"]) == (False, "10.0.0.1", [])
    assert published(("a/status", STATUS), will, ("a/status", b"")).nodes == {}


def test_what_is_unreadable_or_too_much_is_counted():
    junk = [b"{", b"[]", b"[" * 100_000, b'{"a":"%s"}' % bytes(limits.MAX_PAYLOAD)]
    picture = published(*(("a/status", each) for each in junk), ("a/event", {}), ("a/b/c", STATUS))
    assert (picture.dropped, picture.nodes) == (6, {})
    crowd = published(
        *((f"{n}/{t}", {"event": "x"}) for n in range(1001) for t in ("status", "event"))
    )
    assert (len(crowd.nodes), len(crowd.events), crowd.dropped) == (1000, limits.MAX_EVENTS, 1)


LINK_KEYS = ["quality", "cost_ms", "loss", "measured", "shunned"]
NODE_KEYS = ["routes", "position", "low", "time_to_empty", "charging"]
keys = st.sampled_from([*STATUS, *LINK_KEYS, *NODE_KEYS, "event", "path"])
leaves = st.none() | st.booleans() | st.floats() | st.integers() | st.just("\ud800<b>")
values = st.recursive(
    leaves, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=8
)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.dictionaries(keys, values))
def test_any_json_can_be_served(message):
    picture = published(("a/status", message | {"online": True}), ("a/event", message))
    assert json.dumps([picture.nodes, list(picture.events)], allow_nan=False)
    assert b'manetd_up{node="a"} 1' in as_metrics(picture).encode()
