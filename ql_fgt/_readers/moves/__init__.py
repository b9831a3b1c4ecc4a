"""Reading the market with its quotes or its date moved, and putting it back."""
