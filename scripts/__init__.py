"""Building the book. See docs/book.md."""
