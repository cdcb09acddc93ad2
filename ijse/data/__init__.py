"""A user's table, down to the columns of a model."""
