"""Channel arrays from other tools. `matrices.py` is the way in."""
