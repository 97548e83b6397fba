"""From images to cells, and from cells to tracks and their lives."""
