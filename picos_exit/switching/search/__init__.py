"""The simulator, and Newton's method for orbits. They propose, and prove nothing."""
