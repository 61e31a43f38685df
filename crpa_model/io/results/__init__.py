"""A solution on disk: saved whole, or exported as tables."""
