"""The member's view: some members' lines, from their own data and the figures that PJM publishes."""
