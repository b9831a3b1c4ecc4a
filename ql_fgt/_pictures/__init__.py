"""Pictures of plain data on matplotlib axes. Nothing here imports matplotlib until it draws."""
