"""After the gap has closed: the rates that it leaves open, tidy routes, and the result."""
