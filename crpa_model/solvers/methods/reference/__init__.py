"""The whole problem as one CVXPY model, against which the other methods are checked."""
