"""The report of `bayesrain design`."""
