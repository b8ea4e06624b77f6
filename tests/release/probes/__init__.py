"""Programs as a user of a release wrote them. `Version.ask` runs each under that version's code.

They import the old paths on purpose, and do so inside their functions: the tests import these
modules to name a function, and that must not load anything.
"""
