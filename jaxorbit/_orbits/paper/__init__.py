"""The paper's literal procedure."""
