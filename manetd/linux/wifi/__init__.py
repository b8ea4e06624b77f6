"""Wi-Fi: joining an IBSS (ad hoc network), nl80211, and the monitor interface."""
