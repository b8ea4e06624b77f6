"""The lowest layer: the interface to the driver, the settings, timers and the `Context`."""
