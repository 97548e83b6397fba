"""What the analytic moments predict of a storm's summaries."""
