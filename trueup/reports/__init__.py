"""Reports and participants' statements."""
