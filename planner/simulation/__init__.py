"""The compiled event loop and its statistics."""
