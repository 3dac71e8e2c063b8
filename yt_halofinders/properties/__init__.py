"""The table of halo properties, the apertures that they are measured in, and the engine."""
