"""The likelihood of a record's mean statistics, for networks of few gauges."""
