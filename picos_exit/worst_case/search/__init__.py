"""Proposes starts, sample times and weights, in floats. No proof rests on this folder."""
