"""How parameters vary between storms: one family of populations, as graphs and as draws."""
