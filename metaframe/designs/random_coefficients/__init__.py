"""The model that curves and tests share: correlated rows, with random coefficients by study."""
