"""Pictures of plans, flights and skies."""
