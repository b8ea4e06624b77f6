"""What the daemon is told: the config file, the command line on top of it, and the key file."""
