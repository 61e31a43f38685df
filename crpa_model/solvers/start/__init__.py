"""Where a solve begins: a first feasible point or a proof that there is none, and first prices."""
