"""What is said of a model of picks."""
