"""Readers for data files and for the draws of other samplers."""
