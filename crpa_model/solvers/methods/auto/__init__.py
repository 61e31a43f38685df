"""The default method: a master over a pool of paths and slots."""
