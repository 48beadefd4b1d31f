"""The inverse-variance fit behind Wald and Hartung–Knapp."""
