"""Proofs about switched systems, in exact and in ball arithmetic."""
