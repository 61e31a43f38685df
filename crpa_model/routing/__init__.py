"""The network layer: how the sessions answer prices, with rates and routes."""
