"""Proposes starts, sample times and weights, in floats. No proof rests on this folder.

It holds two searches. The one for the method "samples" begins in `bisection`, and uses `probe`,
`flat`, `curved`, `local` and `floats`. The one for the method "envelope" begins in `bounded`, and
uses the rest. They share `incumbent` and `times`, and `far_starts` stands alone.
"""
