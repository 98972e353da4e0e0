"""What the UEs send and how the BSs update, one module per family."""
