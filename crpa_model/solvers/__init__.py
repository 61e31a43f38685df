"""The dual decomposition: one loop and its state, where it starts, the methods, and the finish.

Begin with `optimum.py`. docs/methods.md has the formulas, and docs/architecture.md a glossary.
`prices` are the links' dual prices u. `multipliers` are the Lagrange multipliers of any loads,
flows, capacities and powers that the user's objective or constraints use; see `routing.quantities`.
"""
