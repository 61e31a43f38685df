"""The decomposition: one loop and its state, where it starts, the methods, and the finish."""
