"""Sources of particles in, catalog files in and out."""
