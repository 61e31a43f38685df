"""Finding sets of modes that all exclude each other, compiled."""
