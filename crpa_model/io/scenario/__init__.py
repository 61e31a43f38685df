"""The scenario file: a whole problem in TOML. `problem.py` is the way in."""
