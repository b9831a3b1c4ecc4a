"""A single right, by quadrature and without a grid."""
