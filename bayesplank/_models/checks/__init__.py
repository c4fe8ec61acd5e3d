"""What each model checks once its likelihood is maximised."""
