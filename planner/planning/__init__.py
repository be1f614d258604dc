"""Choice of method, checks, scenarios, sizing, headroom, sweeps and diffs."""
