"""Proposes coordinates, rates and points for the recipes. No proof rests on this folder."""
