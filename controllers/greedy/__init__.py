"""An operator's rules, checked with a load flow and no optimiser."""
