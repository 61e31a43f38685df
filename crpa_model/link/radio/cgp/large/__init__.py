"""The CGP kernel for a node with many antennas: the same steps, on whole stacks in NumPy.

Channels are (T, K, m, n) and beams (T, K, ≤ m, m), with links by falling weight. A beam that is
switched off is a zero row.
"""
