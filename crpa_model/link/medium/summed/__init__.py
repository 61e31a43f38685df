"""Summed interference: every sender that is on raises the noise at all other receivers.

A *power vector* has each radio's level, or zero if it is off. It fixes the noise of every link, so
each radio then solves its own subproblem as in the paper. A column is a power vector with those
answers, and the link-layer subproblem is a search for the best power vector.
"""
