"""On-demand routing for battery-powered Linux Wi-Fi ad hoc networks."""

from manetd import old_imports

__version__ = "0.1.0"

old_imports.install()
