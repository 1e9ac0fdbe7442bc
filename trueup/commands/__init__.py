"""One module for each command. Internal to Trueup."""
