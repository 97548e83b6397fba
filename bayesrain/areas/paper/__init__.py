"""The paper's own chain: gamma tails, rain cells with their moments, and simulation."""
