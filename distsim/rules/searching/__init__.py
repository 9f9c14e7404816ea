"""The rules of `optimize`: the search with its race, and the run that confirms the winner."""
