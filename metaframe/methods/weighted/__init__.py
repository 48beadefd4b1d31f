"""The inverse-variance analyses: Wald and Hartung–Knapp."""
