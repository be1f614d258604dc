"""The event loop, compiled by numba. It allocates nothing: Python hands it tables, and grows them when asked."""
