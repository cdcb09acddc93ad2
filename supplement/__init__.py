"""What only the book computes. It is not in the wheel."""
