"""Mapping an all-atom trajectory to coarse-grained beads."""
