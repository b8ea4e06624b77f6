"""On-demand routing for battery-powered Linux Wi-Fi ad hoc networks."""

__version__ = "0.1.0"
