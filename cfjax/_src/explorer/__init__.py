"""The live panel of a notebook."""
