"""Shared air: radios that can block each other's links.

A *group* of such radios is one owner of time, and its column is a set of slots that can be sent at
once. A *transmission mode* of a radio is a set of its links that all get power. The best column is
then a choice of one mode or none for each radio, with no link blocked. That is the maximum-weight
independent set in the conflict graph of the modes.
"""
