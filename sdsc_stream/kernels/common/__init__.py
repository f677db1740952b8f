"""What all kernels build on: bit strings, GF(256), the weighted sums of both codes, and whitening."""
