"""The posterior of the aging function of tracked cells."""
