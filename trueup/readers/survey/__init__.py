"""What `trueup check` reports: what each file covers, and what a month still lacks."""
