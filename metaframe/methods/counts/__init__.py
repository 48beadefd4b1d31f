"""Methods that read raw counts, with no model for how the effects vary."""
