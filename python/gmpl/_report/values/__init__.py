"""What is said of a model of values."""
