"""The fit behind CDKernel."""
