"""The tabs of the panel, one module each, and the parts that only they use."""
