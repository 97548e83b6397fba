"""Drawing from the posterior of a storm model that has parameters for each storm."""
