"""The figures, their accuracy, and the ways to read them."""
