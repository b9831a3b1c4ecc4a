"""A single right that delivers flows alone, by quadrature and without a grid."""
