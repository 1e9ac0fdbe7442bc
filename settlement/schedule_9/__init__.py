"""Schedule 9-PJMSettlement."""
