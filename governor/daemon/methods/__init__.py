"""What each socket method does."""
