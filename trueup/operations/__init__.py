"""What an operator does to a deployment, apart from closing a month."""
