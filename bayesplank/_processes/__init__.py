"""How abundance moves. Each module or folder is one process."""
