"""The checks that suit every model."""
