"""The analyses of Cochrane's Review Manager, by its own arithmetic."""
