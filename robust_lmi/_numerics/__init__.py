"""Arithmetics, polynomials, linear algebra and scalar searches. It knows no systems."""
