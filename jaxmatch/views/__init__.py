"""Tables, progress bars and spreadsheets, which know nothing of matching."""
