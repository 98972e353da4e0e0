"""Learn steps and weights by differentiating through the training."""
