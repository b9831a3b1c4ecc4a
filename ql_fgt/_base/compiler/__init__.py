"""Every use of numba's internals. Only a kernel's first call imports these modules, as they import numba."""
