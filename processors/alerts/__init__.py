"""Alerts on suspect meters: the days' evidence in, `trueup.alerts` out."""
