"""Halos in the layouts, and as the objects, of other programs."""
