"""Le Cam fields: their parts, moments and simulation, and the method of primary features."""
