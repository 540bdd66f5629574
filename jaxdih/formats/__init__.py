"""Text to objects and back, with one file for each format."""
