"""Questions put to a finished fit: predictions, profiles and regions."""
