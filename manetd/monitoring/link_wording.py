"""Why a link is shunned, in the plain words that `manetd neighbors` and the dashboard share."""

SHUNNED_BECAUSE = {
    "loss": "loses data",
    "slow": "too slow",
    "large_frames": "drops large frames",
    "not_forwarding": "does not forward",
    "one_way": "works one way only",
    "no_answer": "does not answer",
    "fading": "signal is fading",
}
"""By the value of a neighbour's `shunned` field."""
