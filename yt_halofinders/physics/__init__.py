"""Potentials, unbinding and halo properties."""
