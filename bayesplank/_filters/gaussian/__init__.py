"""A continuous–discrete Gaussian filter for any system of equations."""
