"""Flat views, which matplotlib draws alone: maps of the retina, and sections."""
