"""A model compiled once to routes, arrays and a graph, and the checks of its structure."""
