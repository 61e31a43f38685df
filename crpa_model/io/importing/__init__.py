"""From a site list or a community map to a scenario file. `convert.py` is the way in."""
