"""What blocks a close, and what only warns."""
