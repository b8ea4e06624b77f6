"""The daemon's configuration: the config file, the flags that override it, and the key file."""
