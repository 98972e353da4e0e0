"""From a user's named arrays to channels or gains: layouts, order, checks and guesses."""
