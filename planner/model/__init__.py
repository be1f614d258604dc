"""What the user wrote: YAML with positions, units, types and overrides."""
