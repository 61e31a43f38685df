"""A study's folder: whose it is, and the cases that are finished."""
