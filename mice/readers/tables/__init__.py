"""Tables: how text spells them, and what their columns mean."""
