"""What a model and a store say of themselves, as types."""
