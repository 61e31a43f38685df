"""A study's tables and pictures."""
