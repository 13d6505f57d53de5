"""Responses that overlap in time, and trials without their neighbours."""
