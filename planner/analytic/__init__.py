"""The network solved by formulas: traffic, variability, closed flows and end-to-end latency."""
