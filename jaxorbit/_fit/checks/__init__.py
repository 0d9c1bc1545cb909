"""A finished fit looked over: what to distrust, why, and what to quote. `review` has the list of checks."""
