"""Compiled kernels: plain arrays in and out, with no units and no yt."""
