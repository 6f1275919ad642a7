"""What is said of a model of the next objective."""
