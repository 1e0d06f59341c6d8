"""Choosing the polynomial model on which a global barrier is proved (`certificate.sampling`)."""
