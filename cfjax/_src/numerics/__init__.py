"""Fast small complex algebra and noise. It knows nothing about radio."""
