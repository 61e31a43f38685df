"""The network layer: the sessions' best rates and routes at given link prices.

The *declaration* is the user's objective and constraints. Besides the rates, it may use the links'
loads, flows and capacities and the nodes' powers, which `quantities.py` lays out as one vector.
"""
