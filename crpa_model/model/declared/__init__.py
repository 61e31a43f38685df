"""What a user declares in CVXPY: an objective and constraints, checked and evaluated."""
