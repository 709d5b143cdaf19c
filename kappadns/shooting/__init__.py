"""Radial limit cycles, found directly as fixed points of the DNS's map over one period."""
