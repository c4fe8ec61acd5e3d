"""Birth–death processes."""
