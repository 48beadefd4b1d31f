"""Read the files of Cochrane's Review Manager into plain records."""
