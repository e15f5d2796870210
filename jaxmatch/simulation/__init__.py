"""From an instance and policies to estimates."""
