"""What users call to solve: it settles the channels, and sets heuristics beside a true bound."""
