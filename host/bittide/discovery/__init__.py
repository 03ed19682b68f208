"""Finding out which boards there are and how they are cabled, with no network file."""
