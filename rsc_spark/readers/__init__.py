"""Input files: finding them, and turning each format into Arrow tables for both engines."""
