"""The simulated example that ships with the package."""

from pathlib import Path


def example() -> Path:
    """The path of a native CSV file: 16 simulated positions of a 23-year binary, with its parallax."""
    return Path(__file__).with_name("example.csv")
