"""How kernels are compiled, vectorised and threaded, and the arrays that they share."""
