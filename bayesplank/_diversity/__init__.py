"""What `bp.diversity` is built on."""
