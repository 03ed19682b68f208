"""Words across several hops in fixed slots, and from there to a PC."""
