"""`calibrate`: the parameters that minimise the squared errors of a basket of helpers."""
