"""What fell between the gauges in a real storm."""
