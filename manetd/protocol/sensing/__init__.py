"""Finding out what links and neighbours are doing.

These parts measure links and pass `link_verdicts` on them. What to do about a verdict is for the
layers above. The figures and thresholds that rate a link are in `tables.link_quality`.
"""
