"""How the precision of an assessment follows the numbers of fish that are measured and aged."""
