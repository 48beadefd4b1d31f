"""The strategies for independent studies, one folder for each family."""
