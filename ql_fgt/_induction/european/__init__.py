"""A single right that delivers no caplets, by quadrature and without a grid."""
