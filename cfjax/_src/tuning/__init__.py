"""Learn steps by differentiating through the training."""
