"""The sockets and devices through which control messages and data packets reach the daemon."""
