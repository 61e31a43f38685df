"""The compiled conjugate gradient projection (CGP) kernel for one node's weighted sum rate.

Throughout, a node has K links and n antennas, and each receiver has m (padded with zero rows).
Power and noise are 1, and rates are in nats. A link's dual-MAC covariance is held as a square
root, Q = BᴴB; the rows of B are its *beams*, and their number is its *rank*.
A node may have a `price` on its power, and then maximises F less price·Σ tr Q.

With T subcarriers, link k on subcarrier t is the kernel's link k·T + t. Those of one subcarrier are
a *block*, and interfere only with each other. All blocks share the power.

`large/` takes the same steps in NumPy, for nodes whose matrices are worth a call to BLAS.

    channels  (K, m, n)  H
    weights   (K,)       u
    beams     (K, m, m)  B, of which the first `ranks[link]` rows count
    members   (≤ K,)     the links at work, block by block and by falling weight
"""
