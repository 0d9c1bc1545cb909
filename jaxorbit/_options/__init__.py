"""What a user asks for: the settings of a fit, their units, and the words for them."""
