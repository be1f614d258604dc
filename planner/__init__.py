"""A declarative queueing-network capacity planner."""
