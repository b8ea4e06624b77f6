"""Runs tshark, the judge of what a capture holds."""

import os
import subprocess

# Wireshark may load no Lua script for root, so tshark runs as an ordinary user with our files.
_AS_ORDINARY_USER = ["unshare", "--user", "--map-user=1000", "--map-group=1000"]
_BETWEEN_VALUES = "|"


def tshark_fields(capture, fields, *options):
    """For each frame, the values of each field. tshark refuses a field that it does not know."""
    command = ["tshark", "-nr", capture, *options, "-Tfields", f"-Eaggregator={_BETWEEN_VALUES}"]
    command += [f"-e{field}" for field in fields]
    # A home without the user's own plugins and preferences.
    homes = dict.fromkeys(("HOME", "XDG_CONFIG_HOME"), str(capture.parent))
    as_user = _AS_ORDINARY_USER if os.geteuid() == 0 else []
    done = subprocess.run(as_user + command, env=os.environ | homes, capture_output=True, text=True)
    assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
    rows = (zip(fields, line.split("\t"), strict=True) for line in done.stdout.splitlines())
    return [{name: text.split(_BETWEEN_VALUES) if text else [] for name, text in r} for r in rows]
