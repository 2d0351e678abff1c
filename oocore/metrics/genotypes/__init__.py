"""Features whose values are 0, 1 or 2, which the pass keeps as bytes."""
