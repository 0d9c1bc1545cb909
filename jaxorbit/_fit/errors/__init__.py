"""The error model. It settles signs, errors and outliers, so that what follows is ordinary least squares."""
