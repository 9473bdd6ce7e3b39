"""The paper's assumptions, and the exact conditions for moments."""
