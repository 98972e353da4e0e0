"""Pictures of a result dataset."""
