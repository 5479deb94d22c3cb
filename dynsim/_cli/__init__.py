"""The command line. JAX and Matplotlib are imported only by the commands that use them."""
