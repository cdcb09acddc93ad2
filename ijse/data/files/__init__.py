"""A saved file, up to a table."""
