"""The induction's transpose: state prices, and the derivatives that follow from them."""
