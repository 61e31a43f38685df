"""The link layer: how each node answers prices, under each transmission scheme."""
