"""Measurements made from catalogs and their snapshots."""
