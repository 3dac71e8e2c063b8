"""Read galaxy tables as people have them."""
