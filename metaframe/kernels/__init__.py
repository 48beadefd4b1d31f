"""Compiled numerical code: arrays in, arrays out. Import a kernel where it is first used."""
