"""From entropies to physical quantities. Nothing else knows temperatures and units."""
