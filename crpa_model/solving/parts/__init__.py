"""The parts of a solve, opened to the user: the two subproblems, and the monolithic model."""
