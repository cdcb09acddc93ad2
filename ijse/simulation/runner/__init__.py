"""Replications in seeded blocks, on any number of workers. Nothing here knows any statistics."""
