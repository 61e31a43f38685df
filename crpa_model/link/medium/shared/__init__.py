"""Senders that can block each other.

A *group* of them is one owner of time, and its column is a set of slots that can be sent at once.
A *mode* is a set of one sender's links that all get power. The best column is then a choice of one
mode or none for each sender, with no link blocked: an independent set of greatest weight.
"""
