"""Held pools, and closed flows that have no exact solution."""
