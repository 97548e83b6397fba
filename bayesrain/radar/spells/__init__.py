"""The default field: rain areas, whose parameters vary from spell to spell."""
