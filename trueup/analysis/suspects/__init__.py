"""Suspect meters over any span of months, with their money and the corrections that they call for."""
