"""The ways to set prices. Each is a generator that yields once in each iteration."""
