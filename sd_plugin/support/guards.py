"""What keeps a division finite."""

#: Added to a divisor that may be zero. Single precision still holds it, and its inverse.
TINY = 1e-30
#: The same for a divisor of order one that may be mere rounding error, which must not be magnified.
NEGLIGIBLE = 1e-9
