"""Design rainfall and simulated years, from a storm fit and the record behind it."""
