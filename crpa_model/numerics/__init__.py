"""Tools that both layers use: compiling, conic solvers, rescaling and sparse columns."""
