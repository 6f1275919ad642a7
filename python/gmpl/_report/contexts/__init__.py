"""What is said of a model with contexts."""
