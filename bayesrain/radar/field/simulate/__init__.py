"""Drawing the cells of a field, and adding up their rain."""
