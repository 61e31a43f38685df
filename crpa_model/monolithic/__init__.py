"""All of CRPA-E as one CVXPY problem, for the reference method and for `to_cvxpy`."""
