"""Elements, projections, mapping and basis: all that a linear problem needs."""
