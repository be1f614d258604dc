"""The geometry of the charts and of the network diagram, as plain data for the templates to draw."""
