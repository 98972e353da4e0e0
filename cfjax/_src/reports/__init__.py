"""Tables, CSV and JSON from a result dataset."""
