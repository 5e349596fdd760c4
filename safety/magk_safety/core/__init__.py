"""The paper's method, as kernels: commitments, and how to make, check and hold them."""
