"""The wavelet finders of Li, Wang & He, and the grids, transform and growth that they share."""
