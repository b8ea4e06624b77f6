"""What the radio offers (overhearing, TX status, signal strength), and staying in the IBSS."""
