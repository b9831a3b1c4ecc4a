"""The induction's adjoint: state prices, and the derivatives that follow from them."""
