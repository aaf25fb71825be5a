"""Proposes points of a program, in floats. No proof rests on this folder."""
