"""Dirty paper coding: as a scheme, through the kernel, and in the reference model."""
