"""How a sample arises from abundance. Each module or folder is one family."""
