"""The likelihood of each storm, learned from simulations and integrated in closed form."""
