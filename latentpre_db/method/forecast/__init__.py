"""What a model that is not given the sensitive columns would learn, before a repair and after it."""
