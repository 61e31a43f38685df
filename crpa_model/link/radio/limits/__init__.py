"""Linear limits on a radio's covariance, as a wrapper around a solver for the total power alone.

Weigh the limits tr(Aⱼ·Σ) ≤ 1 by any λ ≥ 0 that sums to 1. They imply the one limit tr(M·Σ) ≤ 1,
with M = Σ λⱼ·Aⱼ, and that is a total power for the channels H·M^(−½). So the optimum under a total
power bounds the optimum under the limits, and if the problem is convex, the least such bound is
exact (Yu and Lan, 2007).

`kernels` states each scheme as a choice between such convex problems. `search` finds λ for each by
`steps`, and `choices` picks the best. `senders` serves the media, and `regions` and `outer` the
monolithic model.
"""
