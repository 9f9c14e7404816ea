"""Seeds every generator that a model uses, and warns of those that cannot be seeded."""
