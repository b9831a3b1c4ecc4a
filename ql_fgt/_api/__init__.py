"""What users call, one file a subject."""
