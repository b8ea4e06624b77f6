"""The control socket, through which `manetd status` and its like question a running daemon."""
