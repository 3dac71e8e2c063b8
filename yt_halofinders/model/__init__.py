"""The data that finders take and give: particles, groups, the box and the cosmology."""
