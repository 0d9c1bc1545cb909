"""The one-call fit and its warnings. The host drives jitted stages."""
