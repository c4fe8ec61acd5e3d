"""Tables, scales and driver series. This layer knows nothing of models."""
