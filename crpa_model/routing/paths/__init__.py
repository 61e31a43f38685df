"""Cheapest paths. Sessions that share an end share a tree of them."""
