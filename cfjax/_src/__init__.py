"""The private implementation. Only the names that `cfjax` itself exports are public."""
